import { Refused } from "../base/errors.js";

/** No repository can be read until an admin has acted. Unlike other refusals, the same request will then work. */
export class NotConnected extends Refused {}

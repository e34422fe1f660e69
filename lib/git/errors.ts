import { Refused } from "../base/errors.js";

/** No repository can be read until an admin connects GitHub. Unlike other refusals, this one is worth retrying. */
export class NotConnected extends Refused {}

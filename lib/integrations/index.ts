import type { Integration } from "./delivery/integration.js";
import { github } from "./github/index.js";
import { slack } from "./slack/index.js";

/** A new integration is a folder and a line here. */
export const INTEGRATIONS: Integration[] = [github, slack];

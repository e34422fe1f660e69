import { type Integration, isAboutRun } from "../delivery/integration.js";
import { reportRun } from "./checks.js";
import { checkGitHub } from "./connect.js";
import { reportUnchanged } from "./unchanged-check.js";

export const github: Integration = {
  name: "github",
  title: "GitHub",
  required: true,
  connectCommands: "`slipway github setup` or `slipway github connect`",
  wants: (event) => isAboutRun(event) || event.unchanged !== undefined,
  deliver: (control, connection, event) => (event.unchanged ? reportUnchanged : reportRun)(control, connection, event),
  check: checkGitHub,
};

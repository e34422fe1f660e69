import { type Integration, isAboutRun } from "../delivery/integration.js";
import { reportRun } from "./checks.js";
import { checkGitHub } from "./connect.js";

export const github: Integration = {
  name: "github",
  title: "GitHub",
  required: true,
  connectCommands: "`slipway github setup` or `slipway github connect`",
  wants: isAboutRun,
  deliver: reportRun,
  check: checkGitHub,
};

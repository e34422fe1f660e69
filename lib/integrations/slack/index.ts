import { type Integration, isAboutRun } from "../delivery/integration.js";
import { checkSlack } from "./connect.js";
import { connectionFromEnvironment } from "./credentials.js";
import { slackApp } from "./interactions.js";
import { notifySlack } from "./notify.js";

export const slack: Integration = {
  name: "slack",
  title: "Slack",
  required: false,
  connectCommands: "`slipway slack manifest`, then `slipway slack connect`",
  wants: isAboutRun,
  deliver: notifySlack,
  check: checkSlack,
  local: { connection: connectionFromEnvironment, routes: slackApp },
};

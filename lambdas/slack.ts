import { handle } from "hono/aws-lambda";
import { awsControl } from "../lib/aws/host.js";
import { slackApp } from "../lib/integrations/slack/interactions.js";

export const handler = handle(slackApp(awsControl()));

import { handle } from "hono/aws-lambda";
import { agentApp } from "../lib/api/agent-routes.js";
import { createApp } from "../lib/api/app.js";
import { requireVariable } from "../lib/aws/environment.js";
import { awsControl } from "../lib/aws/host.js";
import { packagedPath } from "../lib/aws/packaged.js";
import { oidcSignIn } from "../lib/aws/sign-in.js";
import { readSignIn, readStackFacts } from "../lib/aws/stack-facts.js";
import { gitHubSetupApp } from "../lib/integrations/github/setup.js";

const stackFacts = readStackFacts();
const control = awsControl(stackFacts);

export const handler = handle(
  createApp({
    control,
    signIn: oidcSignIn(stackFacts.url, readSignIn()),
    mounts: [agentApp(control), gitHubSetupApp(control)],
    blobOrigins: [`https://${requireVariable("SLIPWAY_BLOB_HOST")}`],
    dashboardDir: packagedPath("dashboard"),
  }),
);

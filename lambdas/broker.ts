import { handle } from "hono/aws-lambda";
import { runnerRoutes } from "../lib/api/runner-routes.js";
import { RUNNER_PATH } from "../lib/aws/compute/runner-spec.js";
import { awsControl } from "../lib/aws/host.js";
import { runnerDownload } from "../lib/aws/packaged.js";
import { runnerService } from "../lib/control/jobs/runner-service.js";

const control = awsControl();

export const handler = handle(runnerRoutes(runnerService(control), control.blobs).get(RUNNER_PATH, runnerDownload));

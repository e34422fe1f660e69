import { awsControl } from "../lib/aws/host.js";
import type { JsonObject } from "../lib/base/json.js";
import { orchestrate } from "../lib/control/flow/orchestrator.js";

const control = awsControl();

export const handler = (payload: unknown): Promise<JsonObject> => orchestrate(control, payload);

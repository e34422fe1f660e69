import { awsControl } from "../lib/aws/host.js";
import { reconcilerPass } from "../lib/aws/reconciler-pass.js";

const control = awsControl();

export const handler = (event: unknown): Promise<void> => reconcilerPass(control, event);

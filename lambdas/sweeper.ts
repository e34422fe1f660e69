import { awsControl } from "../lib/aws/host.js";
import { sweep } from "../lib/control/flow/sweep.js";

const control = awsControl();

export async function handler(): Promise<void> {
  await sweep(control);
}

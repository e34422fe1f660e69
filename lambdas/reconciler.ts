import { awsControl } from "../lib/aws/host.js";
import { engineQuestions } from "../lib/aws/ports/engine-questions.js";
import { reconcile } from "../lib/control/flow/reconcile.js";

const control = awsControl();

export const handler = (event: unknown): Promise<void> =>
  reconcile(control, { run: () => true, releases: true, asksEngine: engineQuestions(event, control.clock.now()) });

import { clip } from "../../base/text.js";
import { DAY, isoTime } from "../../base/time.js";
import type { Control } from "../../control/control.js";
import { TableKeys } from "../../control/store/keys.js";
import { Table } from "../../control/store/table.js";

interface Failure {
  at: string;
  message: string;
}

const lastFailures = (control: Control): Table<Failure> => new Table(control, TableKeys.deliveryFailures);

/** A refused delivery fails no run, so it is recorded for `slipway doctor` to report. */
export function recordFailure(control: Control, service: string, message: string): Promise<void> {
  return lastFailures(control).set(service, { at: isoTime(control.clock.now()), message: clip(message, 1000) });
}

export function forgetFailure(control: Control, service: string): Promise<void> {
  return lastFailures(control).delete(service);
}

export async function recentFailure(control: Control, service: string): Promise<Failure | undefined> {
  const failure = await lastFailures(control).get(service);
  return failure && control.clock.now() - Date.parse(failure.at) < DAY ? failure : undefined;
}

import * as z from "zod";
import { sha256 } from "../../base/hash.js";
import { MINUTE } from "../../base/time.js";

// Step Functions allows 10 to 15 calls of DescribeExecution a second, too few to ask about every run every minute.

const ALWAYS_ASKED = 100;
const TURN_MINUTES = 10;

/** Every execution's input names its run. */
const EventSchema = z.object({ source: z.string(), detail: z.object({ input: z.string().nullish() }).optional() });

/**
 * Chooses the healthy-looking runs whose execution status a reconciler pass checks: the run that the event names, the
 * first hundred, and a rotating tenth of the rest. A pass with no event checks every run.
 */
export function engineQuestions(event: unknown, now: number): (run: string) => boolean {
  const { data } = EventSchema.safeParse(event);
  const turn = Math.floor(now / MINUTE) % TURN_MINUTES;
  let seen = 0;
  return (run) =>
    data === undefined ||
    ++seen <= ALWAYS_ASKED ||
    data.detail?.input?.includes(JSON.stringify(run)) ||
    Number.parseInt(sha256(run).slice(0, 8), 16) % TURN_MINUTES === turn;
}

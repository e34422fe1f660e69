import * as z from "zod";
import { systemClock } from "../../base/clock.js";
import { messageOf, ServiceDown, UserError } from "../../base/errors.js";
import { DAY, isoTime, MINUTE, SECOND } from "../../base/time.js";
import type { Control } from "../../control/control.js";
import { TableKeys } from "../../control/store/keys.js";
import { Table } from "../../control/store/table.js";
import { recordFailure } from "../delivery/failures.js";
import { type GitHubClient, gitHubClient, isRefusal } from "./client.js";

export const REDELIVERY_MINUTES = 5;

/** GitHub keeps a delivery for this long. */
const KEPT_MS = 3 * DAY;
/** An attempt can join GitHub's list minutes late, so each reading goes back over the end of the last. */
const OVERLAP_MS = 15 * MINUTE;
const MAX_PAGES = 50;
/** GitHub asks for this pause between writes, and a burst of webhooks may be what made these fail. */
const PAUSE_MS = SECOND;
const MAX_REQUESTS = 20;
const EVENTS = ["push", "repository"];
/** The webhook would refuse the same payload again. */
const LASTING_STATUSES = [400, 413];

const AttemptSchema = z.object({
  // An id can be too large for a number, and then comes as a bigint.
  id: z.union([z.number(), z.bigint(), z.string()]).transform(String),
  guid: z.string(),
  event: z.string(),
  status_code: z.number(),
  delivered_at: z.string().transform(Date.parse),
});
type Attempt = z.infer<typeof AttemptSchema>;

type Warn = (message: string) => void;

interface Failed {
  guid: string;
  id: string;
  at: number;
  requests: number;
  due: number;
}

const failedTable = (control: Control): Table<Failed> => new Table(control, TableKeys.githubRedeliveries);
const readTable = (control: Control): Table<number> => new Table(control, TableKeys.githubDeliveriesRead);

async function attemptsSince(list: NonNullable<GitHubClient["deliveries"]>, since: number, warn: Warn) {
  const found: Attempt[] = [];
  let cursor: string | undefined;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const { attempts, next } = await list(cursor);
    const page = z.array(AttemptSchema).parse(attempts);
    found.push(...page.filter((attempt) => attempt.delivered_at >= since));
    if (!next || page.some((attempt) => attempt.delivered_at < since)) return found;
    cursor = next;
  }
  warn(`Only GitHub's last ${found.length} deliveries were checked for failures, not all since ${isoTime(since)}.`);
  return found;
}

/** Brings the failed deliveries up to date. All attempts of a delivery share its GUID. */
async function noteAttempts(control: Control, attempts: Attempt[]): Promise<void> {
  const table = failedTable(control);
  const isSettled = ({ status_code: status }: Attempt) =>
    (status >= 200 && status < 300) || LASTING_STATUSES.includes(status);
  const settled = new Set(attempts.filter(isSettled).map(({ guid }) => guid));
  for (const { guid, id, event, delivered_at: at } of attempts.toReversed()) {
    if (EVENTS.includes(event) && !settled.has(guid)) await table.create(guid, { guid, id, at, requests: 0, due: at });
  }
  for (const { guid } of await table.all()) if (settled.has(guid)) await table.delete(guid);
}

async function askAgain(control: Control, client: GitHubClient, failed: Failed, warn: Warn): Promise<void> {
  const { guid, id, at, requests } = failed;
  const now = control.clock.now();
  if (now - at >= KEPT_MS) {
    const message =
      `GitHub's webhook delivery ${guid} of ${isoTime(at)} never got through, and GitHub no longer has it. ` +
      "If a push has not been deployed, push again or run `slipway deploy`.";
    warn(message);
    await recordFailure(control, "github", message);
    return failedTable(control).delete(guid);
  }
  try {
    await client.asSelf("POST /app/hook/deliveries/{id}/attempts", { id });
  } catch (error) {
    if (!isRefusal(error, 400, 404, 422)) throw error;
    warn(`GitHub did not repeat the delivery ${guid}. ${error.message}`);
  }
  // A minute short, so that the wait does not just miss a pass.
  const due = Math.min(now + (REDELIVERY_MINUTES * 2 ** requests - 1) * MINUTE, at + KEPT_MS);
  await failedTable(control).set(guid, { ...failed, requests: requests + 1, due });
}

/** Asks GitHub to repeat the App's failed webhooks, which it never does by itself. Safe to repeat. */
export async function redeliverFailed(control: Control, warn: Warn = console.warn): Promise<void> {
  const connection = control.integrations?.github;
  try {
    const client = connection && (await gitHubClient(connection));
    if (!client?.deliveries) return;
    const now = control.clock.now();
    // The first reading starts from now: an older push may have been dealt with in another way.
    await readTable(control).create("until", now);
    const since = ((await readTable(control).get("until")) ?? now) - OVERLAP_MS;
    await noteAttempts(control, await attemptsSince(client.deliveries, since, warn));
    await readTable(control).set("until", now);

    const due = (await failedTable(control).all()).filter((failed) => failed.due <= now).sort((a, b) => a.due - b.due);
    for (const [index, failed] of due.slice(0, MAX_REQUESTS).entries()) {
      if (index > 0) await systemClock.sleep(PAUSE_MS);
      await askAgain(control, client, failed, warn);
    }
  } catch (error) {
    if (!(error instanceof ServiceDown || error instanceof UserError)) throw error;
    warn(`Could not look for failed webhooks. ${messageOf(error)}`);
  }
}

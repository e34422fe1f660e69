import type { Context } from "hono";
import { systemClock } from "../../lib/base/clock.js";
import { DAY } from "../../lib/base/time.js";

/** One attempt of an App's webhook. A status of 0 is no answer. */
export interface Attempt {
  guid: string;
  event: string;
  status: number;
  at: number;
}

/** Real ids are past what a double holds exactly. */
const FIRST_ID = 3_800_000_000_000_000_001n;

const isKept = ({ at }: Attempt) => systemClock.now() - at < 3 * DAY;

/** Newest first, and paged by a cursor that only the `Link` header gives. */
export function listDeliveries(c: Context, attempts: Attempt[]): Response {
  const end = Number(c.req.query("cursor")?.replace("v1_", "") ?? attempts.length);
  const start = Math.max(0, end - Math.min(Number(c.req.query("per_page") ?? 30), 100));
  const items = attempts.slice(start, end).flatMap((attempt, index) => {
    const { guid, event, status, at } = attempt;
    const fields = JSON.stringify({ guid, event, status_code: status, delivered_at: new Date(at) });
    return isKept(attempt) ? [`{"id":${FIRST_ID + BigInt(start + index)},${fields.slice(1)}`] : [];
  });
  if (start > 0) c.header("link", `<${c.req.url.split("?")[0]}?per_page=100&cursor=v1_${start}>; rel="next"`);
  return c.body(`[${items.reverse().join()}]`, 200, { "content-type": "application/json" });
}

export function redeliver(c: Context, attempts: Attempt[], status: number): Response {
  const attempt = attempts[Number(BigInt(c.req.param("id")!) - FIRST_ID)];
  if (!attempt || !isKept(attempt)) return c.json({ message: "Not Found" }, 404);
  attempts.push({ ...attempt, status, at: systemClock.now() });
  return c.json({}, 202);
}

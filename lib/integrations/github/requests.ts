import { request } from "@octokit/request";
import * as z from "zod";
import { systemClock } from "../../base/clock.js";
import { messageOf, RateLimited, ServiceDown, UserError } from "../../base/errors.js";
import { HOUR, isoTime, MINUTE, SECOND } from "../../base/time.js";

// A call and its retries must end within the 29 seconds that the API has to answer.
const TIMEOUT_MS = 10 * SECOND;
const RETRY_DELAYS_MS = [200, 1000];
const RETRY_WITHIN_MS = 5 * SECOND;
const SILENT = "did not answer";

/** A permanent refusal by GitHub. A temporary failure, such as an outage or a rate limit, is a `ServiceDown`. */
export class GitHubRefusal extends UserError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function isRefusal(error: unknown, ...statuses: number[]): error is GitHubRefusal {
  return error instanceof GitHubRefusal && statuses.includes(error.status);
}

const FailureSchema = z.object({
  status: z.number(),
  response: z.object({ headers: z.record(z.string(), z.unknown()) }),
});

/** When the headers of a rate limit say that it ends. They may not say. */
function announcedEnd(headers: Record<string, unknown>, now: number): number | undefined {
  const ends = [
    now + Number(headers["retry-after"]) * SECOND,
    headers["x-ratelimit-remaining"] === "0" ? Number(headers["x-ratelimit-reset"]) * SECOND + SECOND : 0,
  ].filter((end) => end > now);
  return ends.length > 0 ? Math.max(...ends) : undefined;
}

/** Makes the calls that share one of GitHub's rate limits. Calling during a limit can get an App banned. */
export class Allowance {
  private limit: RateLimited | undefined;
  private limitsInARow = 0;

  /** Repeats a call that failed quickly and for a passing reason, if it is safe to repeat. */
  async spend<T>(call: () => Promise<T>, { repeatable }: { repeatable: boolean }): Promise<T> {
    const start = systemClock.now();
    const delays = repeatable ? [...RETRY_DELAYS_MS] : [];
    for (;;) {
      if (this.limit && systemClock.now() < this.limit.until) throw this.limit;
      try {
        const answer = await call();
        this.limitsInARow = 0;
        return answer;
      } catch (error) {
        const failure = this.translate(error);
        const delay = delays.shift();
        if (failure instanceof GitHubRefusal || failure instanceof RateLimited) throw failure;
        if (delay === undefined || systemClock.now() - start > RETRY_WITHIN_MS) throw failure;
        await systemClock.sleep(delay);
      }
    }
  }

  /** Builds a new error, because Octokit's errors carry the whole request. */
  private translate(error: unknown): Error {
    const message = messageOf(error).replace(/ - https:\S+$/, "");
    const failure = FailureSchema.safeParse(error).data;
    if (!failure)
      return new ServiceDown(`GitHub ${message.startsWith(SILENT) ? "" : "could not be reached: "}${message}`);
    const { status, response } = failure;
    const text = `GitHub answered ${status}: ${message.slice(0, 300)}`;
    const limited =
      status === 429 || (status === 403 && ("retry-after" in response.headers || /rate limit/i.test(message)));
    if (limited) return this.noteLimit(response.headers, text);
    return status >= 500 ? new ServiceDown(text) : new GitHubRefusal(status, text);
  }

  /** Where GitHub names no time, it asks for a minute, and for more each time that the limit comes back. */
  private noteLimit(headers: Record<string, unknown>, answer: string): RateLimited {
    const now = systemClock.now();
    // Calls that were in flight together meet the same limit.
    const known = this.limit && now < this.limit.until ? this.limit.until : undefined;
    const guess = known ?? now + Math.min(MINUTE * 2 ** this.limitsInARow++, HOUR);
    const until = Math.max(announcedEnd(headers, now) ?? guess, known ?? 0);
    this.limit = new RateLimited(`GitHub's rate limit lasts until ${isoTime(until)}. ${answer}`, until);
    return this.limit;
  }
}

async function inTime<T>(work: Promise<T>, abort: AbortController): Promise<T> {
  const done = new AbortController();
  systemClock.sleep(TIMEOUT_MS, done.signal).then(
    () => abort.abort(new Error(`${SILENT} within ${TIMEOUT_MS / SECOND} s.`)),
    () => undefined,
  );
  return work.finally(() => done.abort());
}

/** The headers and the body each have the time limit, but a release file streams for as long as it needs. */
async function timedFetch(url: string, init: RequestInit): Promise<Response> {
  const abort = new AbortController();
  const response = await inTime(fetch(url, { ...init, signal: abort.signal }), abort);
  if (!response.body || new Headers(init.headers).get("accept") === "application/octet-stream") return response;
  // Octokit would take a body that breaks off for an empty one.
  return new Response(await inTime(response.arrayBuffer(), abort), response);
}

export function requester(baseUrl: string): typeof request {
  return request.defaults({ baseUrl, headers: { "user-agent": "slipway" }, request: { fetch: timedFetch } });
}

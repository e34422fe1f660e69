import { setTimeout as sleep } from "node:timers/promises";
import type { z } from "zod";
import { codeOf, Invalid, messageOf, UserError } from "../../base/errors.js";
import { parseJson } from "../../base/json.js";
import { ErrorBodySchema, errorFrom, Unauthenticated } from "../errors.js";
import type { Client, Route } from "../route.js";
import { requestFor } from "./request.js";

const TIMEOUT_MS = 60_000;
/** Only reads are repeated, so that nothing is launched twice. A wrong address should fail soon. */
const FIRST_DELAYS_MS = [200, 1000];
/** Longer retries once the server has answered, so that `logs --follow` survives a server restart. */
const LATER_DELAYS_MS = [200, 1000, 3000, 10_000, 15_000, 30_000];
const TRANSIENT = new Set([429, 500, 502, 503, 504]);
const UNSENT = new Set(["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN"]);
const MAY_HAVE_ACTED = " The request may have taken effect: check before you repeat it.";

interface Answer {
  status: number;
  body: unknown;
}

async function send(url: string, init: RequestInit, delays: number[]): Promise<Answer> {
  const [delay, ...later] = delays;
  try {
    const response = await fetch(url, { ...init, redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) });
    const body = parseJson(await response.text());
    if (delay === undefined || !TRANSIENT.has(response.status)) return { status: response.status, body };
  } catch (error) {
    const cause = error instanceof Error && error.cause ? error.cause : error;
    if (delay === undefined) {
      const doubt = init.method === "GET" || UNSENT.has(codeOf(cause) ?? "") ? "" : MAY_HAVE_ACTED;
      throw new UserError(`Cannot reach ${new URL(url).origin}: ${codeOf(cause) ?? messageOf(cause)}.${doubt}`);
    }
  }
  await sleep(delay);
  return send(url, init, later);
}

function failureOf({ status, body }: Answer, origin: string, method: Route["method"]): UserError {
  const failure = ErrorBodySchema.safeParse(body).data;
  if (failure?.error.code === "unauthenticated")
    return new Unauthenticated(`${failure.error.message} Run: slipway login ${origin}`);
  if (failure) return errorFrom(failure);
  if (!TRANSIENT.has(status))
    return new UserError(`${origin} answered with HTTP ${status}, and not as Slipway does. Check the address.`);
  const doubt = method === "GET" || status === 429 ? "" : MAY_HAVE_ACTED;
  return new UserError(`${origin} is busy or down: it answered with HTTP ${status}.${doubt}`);
}

export function httpClient(url: string, token: string): Client {
  const { origin } = new URL(url);
  // Checked here because `fetch` would quote the token in its error message.
  if (!/^[!-~]+$/.test(token)) throw new Invalid("The token has a space or another character that no token has.");
  let readDelays = FIRST_DELAYS_MS;
  return {
    async call<Input extends z.ZodObject, Output extends z.ZodType>(
      route: Route<Input, Output>,
      input: z.input<Input>,
    ) {
      const { method } = route;
      const { path, body } = requestFor(route, input);
      const headers = { authorization: `Bearer ${token}`, ...(body && { "content-type": "application/json" }) };
      const answer = await send(origin + path, { method, headers, body }, method === "GET" ? readDelays : []);
      if (answer.status !== 200 || answer.body === undefined) throw failureOf(answer, origin, method);
      readDelays = LATER_DELAYS_MS;
      // Not parsed: a newer installation may add fields and values, which `--json` passes on.
      return answer.body as z.output<Output>;
    },
  };
}

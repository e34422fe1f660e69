import { setTimeout as delay } from "node:timers/promises";
import { LogLevel, WebAPIPlatformError, WebAPIRateLimitedError, WebClient } from "@slack/web-api";
import { messageOf, UserError } from "../../base/errors.js";
import { SECOND } from "../../base/time.js";
import type { Connection } from "../../control/integrations.js";

const TIMEOUT_MS = 10 * SECOND;
/** A longer `Retry-After` is left to the notifier's own retries. */
const LONGEST_WAIT_SECONDS = 5;

const TRANSIENT = new Set([
  "ratelimited",
  "rate_limited",
  "internal_error",
  "fatal_error",
  "service_unavailable",
  "request_timeout",
]);

const ADVICE: Record<string, string> = {
  channel_not_found: "Check the channel's name, and invite the app if the channel is private.",
  not_in_channel: "Invite the app to the channel.",
  is_archived: "The channel is archived.",
  missing_scope: "Give the app the scopes of `slipway slack manifest`, and install it again.",
  invalid_auth: "The bot token is wrong.",
  token_revoked: "Install the app again, and run `slipway slack connect`.",
  account_inactive: "Install the app again, and run `slipway slack connect`.",
};

/** A permanent refusal by Slack. A temporary failure is a plain `Error`. */
export class SlackRefusal extends UserError {
  constructor(readonly code: string) {
    super(`Slack answered ${code}. ${ADVICE[code] ?? ""}`.trim());
  }
}

export type CallSlack = <T>(call: (client: WebClient) => Promise<T>) => Promise<T>;

export function slackCaller({ url }: Connection, botToken: string): CallSlack {
  // The library would otherwise go on trying for half an hour.
  const client = new WebClient(botToken, {
    slackApiUrl: url,
    timeout: TIMEOUT_MS,
    retryConfig: { retries: 0 },
    rejectRateLimitedCalls: true,
    logLevel: LogLevel.ERROR,
  });
  return async (call) => {
    try {
      return await call(client).catch(async (error) => {
        if (!(error instanceof WebAPIRateLimitedError) || error.retryAfter > LONGEST_WAIT_SECONDS) throw error;
        await delay(error.retryAfter * SECOND);
        return call(client);
      });
    } catch (error) {
      if (error instanceof WebAPIPlatformError && !TRANSIENT.has(error.data.error))
        throw new SlackRefusal(error.data.error);
      throw new Error(`Slack is not answering: ${messageOf(error)}`);
    }
  };
}

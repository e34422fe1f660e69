import { createHmac, timingSafeEqual } from "node:crypto";
import { MINUTE, SECOND } from "../../base/time.js";

const TOLERANCE_MS = 5 * MINUTE;

/** Why a request cannot be taken as Slack's, or undefined if it can. */
export function signatureProblem(secret: string, headers: Headers, body: Uint8Array, now: number): string | undefined {
  const timestamp = headers.get("x-slack-request-timestamp") ?? "";
  const given = /^v0=([0-9a-f]{64})$/.exec(headers.get("x-slack-signature") ?? "")?.[1];
  if (!given || !/^\d+$/.test(timestamp)) return "The request has no Slack signature and timestamp.";
  if (Math.abs(now - Number(timestamp) * SECOND) > TOLERANCE_MS)
    return "The request's timestamp is over 5 minutes off.";
  const expected = createHmac("sha256", secret).update(`v0:${timestamp}:`).update(body).digest();
  return timingSafeEqual(expected, Buffer.from(given, "hex")) ? undefined : "The signature does not match.";
}

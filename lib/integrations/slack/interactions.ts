import { setTimeout as delay } from "node:timers/promises";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import * as z from "zod";
import { messageOf, UserError } from "../../base/errors.js";
import { parseJson } from "../../base/json.js";
import { approverForSlackUser } from "../../control/access/rights.js";
import { getApproval } from "../../control/approvals/requests.js";
import type { Control } from "../../control/control.js";
import { decide } from "../../control/operations/decide.js";
import { warnedOf } from "../../control/releases/standing.js";
import {
  type ButtonAction,
  ButtonActionSchema,
  type ButtonValue,
  ButtonValueSchema,
  hashOfWarnings,
} from "./buttons.js";
import { readSlackCredentials } from "./credentials.js";
import { SLACK_WEBHOOK_PATH } from "./manifest.js";
import { signatureProblem } from "./signature.js";
import { inline } from "./text.js";

const MAX_BODY_BYTES = 512 * 1024;

/** Slack waits 3 seconds, of which a function's cold start may have taken some. */
const BUDGET = { decideMs: 1500, replyMs: 700 };

const PressSchema = z.object({
  type: z.literal("block_actions"),
  user: z.object({ id: z.string().min(1) }),
  response_url: z.url().optional(),
  actions: z.tuple([
    z.object({ action_id: ButtonActionSchema, value: z.string().transform(parseJson).pipe(ButtonValueSchema) }),
  ]),
});

/** Records a decision. Returns a reply only on failure, since a success updates the message in the channel. */
async function decideAs(
  control: Control,
  user: string,
  verdict: ButtonAction,
  { warned, ...request }: ButtonValue,
): Promise<string | undefined> {
  try {
    const approval = await getApproval(control, request.approval);
    const actor = await approverForSlackUser(control, user, approval);
    if (!actor) {
      return `You are not an approver in Slipway for ${approval.name}. Ask an admin to link your Slack member id, ${user}, to a user who is.`;
    }
    const { warnings = [] } = await warnedOf(control, approval);
    if (verdict === "approved" && warnings.length > 0 && warned !== hashOfWarnings(warnings)) {
      return `Not approved, because this message is out of date. ${warnings.join(" ")} To approve all the same, use the approval page.`;
    }
    await decide(control, { ...request, verdict, actor });
    return undefined;
  } catch (error) {
    if (error instanceof UserError) return error.message;
    console.error(`Could not decide ${request.approval} from Slack: ${messageOf(error)}`);
    return "Slipway could not record your decision. Try again, or use the approval page.";
  }
}

/** Replies privately to the person who pressed. Slack ignores our response's body, so this needs its own request. */
async function tellPresser(responseUrl: string, text: string, timeoutMs: number): Promise<void> {
  const reply = { response_type: "ephemeral", replace_original: false, text: inline(text, 1000), mrkdwn: false };
  try {
    const response = await fetch(responseUrl, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(reply),
      redirect: "error",
      signal: AbortSignal.timeout(timeoutMs),
    });
    await response.body?.cancel();
  } catch (error) {
    console.warn(`Could not answer a button press in Slack: ${messageOf(error)}`);
  }
}

/** Takes the presses of Approve and Reject. The notifier updates the message afterwards. */
export function slackApp(control: Control, budget = BUDGET): Hono {
  return new Hono().post(SLACK_WEBHOOK_PATH, bodyLimit({ maxSize: MAX_BODY_BYTES }), async (c) => {
    const late = delay(
      budget.decideMs,
      "This is taking longer than usual. If the message does not change, press again.",
      { ref: false },
    );
    const credentials = await readSlackCredentials(control.integrations?.slack);
    if (!credentials) return c.text("Slack is not connected, so nothing can be verified.", 401);
    const body = Buffer.from(await c.req.arrayBuffer());
    const problem = signatureProblem(credentials.signingSecret, c.req.raw.headers, body, control.clock.now());
    if (problem) return c.text(problem, 401);

    // A press of a link and Slack's own certificate check come here too, and need only an answer.
    const press = PressSchema.safeParse(parseJson(new URLSearchParams(body.toString()).get("payload") ?? "")).data;
    if (press) {
      const [{ action_id: verdict, value }] = press.actions;
      const reply = await Promise.race([decideAs(control, press.user.id, verdict, value), late]);
      if (reply && press.response_url) await tellPresser(press.response_url, reply, budget.replyMs);
    }
    return c.body(null, 200);
  });
}

import { type Context, Hono } from "hono";
import * as z from "zod";
import { Invalid } from "../base/errors.js";
import { pollForJob, registerAgent, signOff } from "../control/agents/agents.js";
import type { Control } from "../control/control.js";
import { AgentHostSchema, ShortText } from "../control/views/agents.js";
import { limitBody } from "./http/middleware.js";

const Registration = z.object({ token: ShortText, secret: z.string().regex(/^[0-9a-f]{48}$/), host: AgentHostSchema });
const Poll = z.object({ key: ShortText, host: AgentHostSchema, hasRoom: z.boolean().default(false) });

/** Agents poll at least this often. They poll no faster than the heartbeat, because AWS bills each request. */
const SLOWEST_POLL_MS = 5000;

async function body<T>(context: Context, schema: z.ZodType<T>): Promise<T> {
  const parsed = schema.safeParse(await context.req.json().catch(() => undefined));
  if (!parsed.success) throw new Invalid(`This is not an agent's request: ${z.prettifyError(parsed.error)}`);
  return parsed.data;
}

/** The routes that `slipway agent` calls. Each request carries the agent's token or key in its body. */
export function agentApp(control: Control): Hono {
  const app = new Hono();
  app.use("/agent/*", limitBody(16 * 1024));
  app.post("/agent/register", async (context) => {
    const { token, secret, host } = await body(context, Registration);
    return context.json({ name: await registerAgent(control, token, secret, host) });
  });
  app.post("/agent/poll", async (context) => {
    const { key, host, hasRoom } = await body(context, Poll);
    const ticket = (await pollForJob(control, key, host, hasRoom)) ?? null;
    return context.json({ ticket, pollMs: Math.min(control.settings.heartbeatMs, SLOWEST_POLL_MS) });
  });
  app.post("/agent/leave", async (context) => {
    const { key, host } = await body(context, Poll);
    await signOff(control, key, host);
    return context.json({});
  });
  return app;
}

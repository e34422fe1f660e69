import type { Hono } from "hono";
import * as z from "zod";
import type { Control } from "../../control/control.js";
import type { Connection } from "../../control/integrations.js";
import type { AuditEvent } from "../../control/model/event.js";

export const FindingSchema = z.object({
  service: z.string().describe("The integration's name, such as `github` or `slack`."),
  title: z.string().optional().describe("Its name as people write it."),
  status: z.enum(["ok", "off", "broken"]),
  message: z.string(),
  fix: z.string().optional(),
});
export type Finding = z.infer<typeof FindingSchema>;

export type Health = Pick<Finding, "status" | "message" | "fix">;

/** A service that Slipway tells of events. */
export interface Integration {
  /** Must never change: the secret, the record of failures and plans' notifications are stored under this name. */
  name: string;
  title: string;
  /** Whether an installation is broken without it. */
  required: boolean;
  /** The commands that connect it, to follow the word "run". */
  connectCommands: string;
  /** Whether the event is worth queueing for it. */
  wants(event: AuditEvent): boolean;
  /** Events come twice and in any order. A `UserError` is a refusal; after any other error the event comes again. */
  deliver(control: Control, connection: Connection, event: AuditEvent): Promise<void>;
  /** Tries the credentials. Undefined where there are none. */
  check(connection: Connection): Promise<Health | undefined>;
  /** For `slipway serve`: the connection that the environment gives, and the routes that the service calls. */
  local?: { connection(env: NodeJS.ProcessEnv): Connection | undefined; routes?(control: Control): Hono };
}

export const isAboutRun = (event: AuditEvent): boolean => event.run !== undefined && !event.type.startsWith("job_");

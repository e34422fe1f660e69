import * as z from "zod";
import { RunViewSchema } from "../../control/model/views.js";
import { FindingSchema } from "../../integrations/delivery/integration.js";
import type { SecretRef } from "../../plan/scope.js";
import { InstallationSchema } from "../stack-facts.js";

/** A kind of machine, and the pipelines and blueprints whose jobs ask for it. */
const RunnerNeedSchema = z.object({
  compute: z.enum(["task", "build"]),
  architecture: z.enum(["linux/amd64", "linux/arm64"]),
  size: z.enum(["small", "medium", "large"]),
  usedBy: z.array(z.string()),
});
export type RunnerNeed = z.infer<typeof RunnerNeedSchema>;

/** The admin function's operations. The function has no public address, so IAM alone decides who may call it. */
export const AdminOperations = {
  describe: { input: z.object({}), output: InstallationSchema },
  admit: {
    input: z.object({ email: z.email("must be an e-mail address") }),
    output: z.object({ token: z.string(), expiresInDays: z.number(), invited: z.boolean() }),
  },
  health: { input: z.object({}), output: z.object({ admins: z.number(), integrations: z.array(FindingSchema) }) },
  /** Finds a repository's project, and which of the given pipeline slugs another project already owns. */
  project: {
    input: z.object({ repository: z.string().min(1), pipelines: z.array(z.string()) }),
    output: z.object({ project: z.string(), taken: z.array(z.object({ pipeline: z.string(), owner: z.string() })) }),
  },
  runnerNeeds: { input: z.object({}), output: z.array(RunnerNeedSchema) },
  startSmoke: {
    input: z.object({ secretDigest: z.string().regex(/^[0-9a-f]{64}$/) }),
    output: z.object({ run: z.string() }),
  },
  viewRun: { input: z.object({ run: z.string() }), output: RunViewSchema },
  cancelRun: { input: z.object({ run: z.string() }), output: z.object({}) },
};

export type AdminOperation = keyof typeof AdminOperations;
export type AdminInput<Name extends AdminOperation> = z.infer<(typeof AdminOperations)[Name]["input"]>;
export type AdminOutput<Name extends AdminOperation> = z.infer<(typeof AdminOperations)[Name]["output"]>;

export type AdminAnswer = { result: unknown } | { refused: string };

export const SMOKE_PROJECT = "slipway-doctor";
/** Exists only while a smoke test runs. */
export const SMOKE_SECRET: SecretRef = { scope: { kind: "project", project: SMOKE_PROJECT }, name: "PROBE" };

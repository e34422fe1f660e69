import * as z from "zod";
import { requireVariable } from "./environment.js";

/** What the stack tells each function that holds a `Control`, as JSON in `SLIPWAY_DEPLOYMENT`. */
const StackFactsSchema = z.object({
  name: z.string(),
  partition: z.string(),
  accountId: z.string(),
  region: z.string(),
  url: z.string(),
  organization: z.string(),
  table: z.string(),
  bucket: z.string(),
  stateBucket: z.string(),
  sealKey: z.string(),
  eventQueueUrl: z.string(),
  machineRoleArn: z.string(),
  secretReaderRoleArn: z.string(),
  network: z.object({ subnets: z.array(z.string()), securityGroup: z.string(), publicIp: z.boolean() }),
  githubUrl: z.string(),
  slackApiUrl: z.string().optional(),
  repositories: z.array(z.string()),
  approvalDays: z.number(),
  retentionDays: z.number(),
});
export type StackFacts = z.infer<typeof StackFactsSchema>;

/** For the functions that sign people in or invite them, in `SLIPWAY_SIGN_IN`. */
const SignInSchema = z.object({
  issuer: z.string(),
  clientId: z.string(),
  /** Set where the provider is the stack's own Cognito pool. */
  userPoolId: z.string().optional(),
  clientSecretName: z.string().optional(),
  defaultRole: z.enum(["viewer", "operator", "approver"]).optional(),
  trustUnverifiedEmail: z.boolean().optional(),
  groupsClaim: z.string().optional(),
});
export type SignInSettings = z.infer<typeof SignInSchema>;

/** What only `bootstrap` and `doctor` need, in the admin function's `SLIPWAY_FACTS`. */
const AdminFactsSchema = z.object({
  stackName: z.string(),
  brokerRoleArn: z.string(),
  branches: z.array(z.string()),
  permissionsBoundaryName: z.string().optional(),
  /** More ARNs that stages are denied, because access to them would let a stage act as Slipway. */
  guarded: z.array(z.string()),
  deadPushesUrl: z.string(),
  deadNotificationsUrl: z.string(),
});
export type AdminFacts = z.infer<typeof AdminFactsSchema>;

/** The names of the runners' roles by the kind of compute, in the broker's `SLIPWAY_RUNNER_ROLES`. */
const RunnerRolesSchema = z.record(z.string(), z.string());

export const InstallationSchema = StackFactsSchema.extend(AdminFactsSchema.shape);
export type Installation = z.infer<typeof InstallationSchema>;

function readJson<T>(variable: string, schema: z.ZodType<T>): T {
  return schema.parse(JSON.parse(requireVariable(variable)));
}

export const readStackFacts = (): StackFacts => readJson("SLIPWAY_DEPLOYMENT", StackFactsSchema);
export const readSignIn = (): SignInSettings => readJson("SLIPWAY_SIGN_IN", SignInSchema);

/** Adds the guarded ARNs that follow from other facts, for which the function's 4 KB of environment has no room. */
export function readInstallation(stackFacts: StackFacts): Installation {
  const facts = readJson("SLIPWAY_FACTS", AdminFactsSchema);
  const { partition, region, accountId, url } = stackFacts;
  const guarded = [
    ...facts.guarded,
    `arn:${partition}:sqs:${region}:${accountId}:${facts.deadPushesUrl.split("/").at(-1)}`,
    `arn:${partition}:apigateway:${region}::/domainnames/${new URL(url).hostname}*`,
  ];
  return { ...stackFacts, ...facts, guarded };
}
export const readRunnerRoles = (): Record<string, string> => readJson("SLIPWAY_RUNNER_ROLES", RunnerRolesSchema);

import { Token } from "aws-cdk-lib";
import type { Construct } from "constructs";
import * as z from "zod";
import { BRANCH_FORM, REPOSITORY_FORM, splitList } from "../aws/list-settings.js";
import { DEFAULT_INSTALLATION } from "../aws/names.js";
import { Invalid } from "../base/errors.js";

/** Each option is also a context value, as in `cdk deploy -c repositories=acme/*`. A property overrides the context. */
export interface SlipwayProps {
  /** Starts the names of the installation's resources. Changing it makes a new installation. Default: `slipway`. */
  name?: string;
  /** The repositories whose pushes count, as `owner/name` or `owner/*`. Default: none. */
  repositories?: string[];
  /** The branches whose pushes count, such as `main` or `release/*`. Name the protected ones. Default: all. */
  branches?: string[];
  /** What pipelines read as `organization.name`. Default: the installation's name. */
  organization?: string;
  /** The address of the dashboard and the API, such as `slipway.example.com`. Default: API Gateway's own. */
  domainName?: string;
  /** With `domainName`: its certificate in ACM, in the stack's region. Default: a new one, which needs `hostedZoneId`. */
  certificateArn?: string;
  /** With `domainName`: the Route 53 zone in this account that gets its record. Default: you add the record. */
  hostedZoneId?: string;
  /** The managed policy that bounds every role, here and in target accounts. Each account needs its own copy. */
  permissionsBoundaryName?: string;
  /** The address of a GitHub Enterprise Server. Default: `https://github.com`. */
  githubUrl?: string;
  /** For GovSlack. Default: `https://slack.com/api/`. */
  slackApiUrl?: string;
  /** Gets the installation's own alarms. Default: nobody, until someone subscribes to the topic. */
  alarmEmail?: string;
  /** Runs jobs in this VPC. Default: a new one with public subnets, no way in and no NAT gateway. */
  vpcId?: string;
  /** With `vpcId`: private subnets that reach the internet through NAT. */
  subnetIds?: string[];
  /** For Fargate jobs: public or in ECR, with Node 20 or later, git and bash. Default: Docker's `node:24-bookworm`. */
  runnerImage?: string;
  /** Where jobs download Terraform, Helm, kubectl, aws and jq. Default: their makers' sites. */
  toolsMirror?: string;
  /** The team's OpenID Connect provider. Default: a Cognito user pool. */
  oidcIssuer?: string;
  oidcClientId?: string;
  /** The name of a Secrets Manager secret that holds the client's secret. Default: a public client. */
  oidcClientSecretName?: string;
  /** The role of anyone whom the provider admits. Default: only users whom an admin has added get in. */
  oidcDefaultRole?: "viewer" | "operator" | "approver";
  /** For a provider that sends no `email_verified`, such as Microsoft Entra. Default: false. */
  oidcTrustUnverifiedEmail?: boolean;
  /** The claim whose groups fill teams. Default: `groups`, if the provider sends it unasked. */
  oidcGroupsClaim?: string;
  /** An approval request expires after this long. Default: 30. */
  approvalDays?: number;
  /** Ended runs and their logs are deleted after this long. Default: 90. */
  retentionDays?: number;
}

/** A property may be another resource's attribute, whose value is not known yet. */
function text(pattern: RegExp, expected: string) {
  return z.string(`must be ${expected}`).refine((value) => Token.isUnresolved(value) || pattern.test(value), {
    error: (issue) => `must be ${expected}, not ${JSON.stringify(issue.input)}`,
  });
}

/** A list shares a function's 4 KB of environment with the rest. */
function list(item: z.ZodType<string>, characters: number, remedy: string) {
  const split = (value: unknown) => (typeof value === "string" ? splitList(value) : value);
  const fits = (items: string[]) => Buffer.byteLength(JSON.stringify(items)) <= characters;
  const items = z.array(item, "must be a list").refine(fits, `must fit in ${characters} characters: ${remedy}`);
  return z.preprocess(split, items).default([]);
}

function days(most: number) {
  const error = `must be a whole number from 1 to ${most}`;
  return z.coerce.number(error).int(error).min(1, error).max(most, error);
}

const url = text(/^https:\/\/[^\s/]+(\/\S*)?$/, "an https:// address");
const withoutFinalSlash = url.transform((address) => address.replace(/\/+$/, ""));

const SettingsSchema = z.object({
  // Cognito refuses these words in the name of a sign-in domain.
  name: z
    .string()
    .regex(/^(?!.*(aws|amazon|cognito))[a-z][a-z0-9-]{0,18}[a-z0-9]$/, {
      error: "must be 2 to 20 small letters, digits and hyphens, without the words aws, amazon and cognito",
    })
    .default(DEFAULT_INSTALLATION),
  repositories: list(text(REPOSITORY_FORM.pattern, REPOSITORY_FORM.expected), 1000, "use owner/*"),
  branches: list(text(BRANCH_FORM.pattern, BRANCH_FORM.expected), 250, "use wildcards"),
  organization: text(/^[\w][\w .-]{0,63}$/, "up to 64 letters, digits, spaces, dots and hyphens").optional(),
  domainName: text(
    /^(?=.{1,64}$)([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)+[a-z][a-z0-9-]+$/,
    "a host's name of up to 64 small letters, digits, dots and hyphens, such as slipway.example.com",
  ).optional(),
  certificateArn: text(
    /^arn:[\w-]+:acm:[\w-]+:\d{12}:certificate\/[\w-]+$/,
    "the ARN of a certificate in ACM",
  ).optional(),
  hostedZoneId: text(/^Z[A-Z0-9]+$/, "a hosted zone's id").optional(),
  permissionsBoundaryName: text(
    /^(?=.{1,128}$)([\w+=,.@-]+\/)*[\w+=,.@-]+$/,
    "a policy's name or path/name (not its ARN)",
  ).optional(),
  githubUrl: withoutFinalSlash.default("https://github.com"),
  slackApiUrl: url.optional(),
  alarmEmail: text(/^[^\s@]+@[^\s@]+$/, "an e-mail address").optional(),
  vpcId: text(/^vpc-[0-9a-f]+$/, "a VPC's id").optional(),
  subnetIds: list(text(/^subnet-[0-9a-f]+$/, "a subnet's id"), 170, "name at most six"),
  runnerImage: text(/^\S+$/, "an image's name").default("public.ecr.aws/docker/library/node:24-bookworm"),
  toolsMirror: withoutFinalSlash.optional(),
  oidcIssuer: url.optional(),
  oidcClientId: text(/^\S+$/, "a client's id").optional(),
  oidcClientSecretName: text(/^[\w/+=.@-]+$/, "the name of a secret, not its ARN or its value").optional(),
  oidcDefaultRole: z.enum(["viewer", "operator", "approver"], "must be viewer, operator or approver").optional(),
  oidcTrustUnverifiedEmail: z.union([z.boolean(), z.stringbool()], "must be true or false").optional(),
  oidcGroupsClaim: text(/^\S{1,200}$/, "the name of a claim, such as groups").optional(),
  approvalDays: days(360).default(30),
  retentionDays: days(3650).default(90),
} satisfies Record<keyof SlipwayProps, z.ZodType>);

export type StackSettings = z.infer<typeof SettingsSchema>;

const NEEDS: [keyof StackSettings, keyof StackSettings][] = [
  ["certificateArn", "domainName"],
  ["hostedZoneId", "domainName"],
  ["vpcId", "subnetIds"],
  ["subnetIds", "vpcId"],
  ["oidcIssuer", "oidcClientId"],
  ["oidcClientId", "oidcIssuer"],
  ["oidcClientSecretName", "oidcIssuer"],
  ["oidcDefaultRole", "oidcIssuer"],
  ["oidcTrustUnverifiedEmail", "oidcIssuer"],
  ["oidcGroupsClaim", "oidcIssuer"],
];

export function readSettings(scope: Construct, props: SlipwayProps): StackSettings {
  const keys = SettingsSchema.keyof().options;
  const given = Object.fromEntries(keys.map((key) => [key, props[key] ?? scope.node.tryGetContext(key)]));
  const has = (key: string) => given[key] !== undefined && String(given[key]) !== "";
  const parsed = SettingsSchema.safeParse(given);
  const problems = [
    ...(parsed.error?.issues ?? []).map((issue) => `${String(issue.path[0])} ${issue.message}`),
    ...NEEDS.filter(([key, other]) => has(key) && !has(other)).map(([key, other]) => `${key} needs ${other}`),
    ...(has("domainName") && !has("certificateArn") && !has("hostedZoneId")
      ? ["domainName needs certificateArn or hostedZoneId"]
      : []),
  ];
  if (parsed.success && problems.length === 0) return parsed.data;
  throw new Invalid(`Slipway's settings are not valid:\n${problems.map((problem) => `  ${problem}`).join("\n")}`);
}

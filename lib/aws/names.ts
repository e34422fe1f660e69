import { sha256 } from "../base/hash.js";
import type { Architecture } from "../plan/plan.js";
import { fitName } from "../plan/resources.js";
import { type SecretRef, secretPath } from "../plan/scope.js";

// The names that the stacks create and the adapters look up. An installation's name holds no `_`, `.` or `/`, so one
// installation's prefix never matches another's resources.

export const DEFAULT_INSTALLATION = "slipway";

export const FUNCTIONS = [
  "webhook",
  "synthesis",
  "orchestrator",
  "broker",
  "step",
  "reconciler",
  "sweeper",
  "api",
  "slack",
  "notifier",
  "admin",
] as const;
export type FunctionKind = (typeof FUNCTIONS)[number];

/** Where an installation is. */
export interface Home {
  name: string;
  partition: string;
  accountId: string;
  region: string;
}

export function functionName(installation: string, kind: FunctionKind): string {
  return `${installation}-${kind}`;
}

export function functionArn(home: Home, kind: FunctionKind): string {
  return `arn:${home.partition}:lambda:${home.region}:${home.accountId}:function:${functionName(home.name, kind)}`;
}

export function machinePrefix(installation: string): string {
  return `${installation}_`;
}

export function statesArn(home: Home, kind: "stateMachine" | "execution", name: string): string {
  return `arn:${home.partition}:states:${home.region}:${home.accountId}:${kind}:${name}`;
}

/** The name of both the CodeBuild project and the Fargate task family. */
export function runnerName(installation: string, architecture: Architecture): string {
  return `${installation}-runner-${architecture.replace("linux/", "")}`;
}

export const RUNNER_CONTAINER = "runner";

export function userSecretPrefix(installation: string): string {
  return `${installation}/secrets/`;
}

/** Secrets Manager misreads a name that ends, like an ARN, in a hyphen and six characters, so that is escaped. */
export function userSecretName(installation: string, ref: SecretRef): string {
  return userSecretPrefix(installation) + secretPath(ref).replace(/-(?=[^/]{6}$)/, "=2d");
}

export function integrationSecretName(installation: string, integration: string): string {
  return `${installation}/integrations/${integration}`;
}

export function alarmBusName(installation: string): string {
  return `${installation}-alarms`;
}

export type OwnAlarm = "errors" | "dead-pushes" | "dead-notifications";

export function ownAlarmName(installation: string, kind: OwnAlarm): string {
  return `${installation}-${kind}`;
}

export function roleArn(partition: string, accountId: string, name: string): string {
  return `arn:${partition}:iam::${accountId}:role/${name}`;
}

export function sessionArn({ partition, accountId }: Home, role: string, session: string): string {
  return `arn:${partition}:sts::${accountId}:assumed-role/${role}/${session}`;
}

/** The role for a pipeline's images and Terraform state in the CI/CD account. */
export function homeRoleName(pipeline: string): string {
  return fitName(`SlipwayHome.${pipeline}`, 64);
}

/** The name holds the region, because roles are global and each region's stack creates its own role. */
export function alarmRoleName(installation: string, region: string): string {
  return `SlipwayAlarms.${installation}.${region}`;
}

export function externalId({ name, accountId, region }: Home): string {
  return `slipway:${accountId}:${region}:${name}`;
}

/** The session tags that say whose job asks for a role. A role's trust policy names the values that it accepts. */
export function jobTags(project: string, pipeline: string, stage?: string): Record<string, string> {
  const tagValue = (text: string) => (/^[\w .:/=+@-]{1,256}$/.test(text) ? text : sha256(text));
  return {
    // GitHub ignores the case of a repository's name, and IAM does not.
    "slipway:project": tagValue(project.toLowerCase()),
    "slipway:pipeline": tagValue(pipeline),
    ...(stage !== undefined && { "slipway:stage": tagValue(stage) }),
  };
}

/** Docker builds may pull from a repository that has this tag with the value `true`. */
export const BASE_IMAGE_TAG = "slipway:base-image";

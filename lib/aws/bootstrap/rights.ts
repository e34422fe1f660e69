import type { JsonObject } from "../../base/json.js";
import type { Footprint, ImportSource, Pipeline } from "../../language/types.js";
import { StepTypes } from "../../plan/plan.js";
import { bucketName, repositoryName } from "../../plan/resources.js";
import { findStep } from "../../steps/index.js";
import { FUNCTIONS, functionArn, machinePrefix, roleArn } from "../names.js";
import {
  allow,
  PULL_BASE_IMAGES,
  PULL_IMAGE,
  PUSH_IMAGE,
  REGISTRY_LOGIN,
  repositoryArn,
  stageStatePattern,
  stateAccess,
  stateReading,
} from "../policy.js";
import type { Installation } from "../stack-facts.js";

type Stage = Footprint["stages"][number];

const EVERY_STAGE = ["cloudwatch:DescribeAlarms", "ecr:DescribeRepositories", "s3:GetBucketLocation", "s3:ListBucket"];

export function distinct(items: string[]): string[] {
  return [...new Set(items)].sort();
}

function actionsOf(types: string[]): string[] {
  return distinct(types.flatMap((type) => findStep(type)?.iam ?? []));
}

export function artifactIds({ footprint }: Pipeline, kind: "image" | "bundle", perStage?: boolean): string[] {
  return footprint.artifacts
    .filter((artifact) => artifact.kind === kind && artifact.perStage === (perStage ?? artifact.perStage))
    .map((artifact) => artifact.id);
}

/** What the stage's step types need anywhere in its account, and its own copies of the artifacts. */
export function stageRights({ partition }: Installation, pipeline: Pipeline, stage: Stage): JsonObject[] {
  const repositories = artifactIds(pipeline, "image").map((id) =>
    repositoryArn(partition, stage.target, repositoryName(pipeline.slug, stage.name, id)),
  );
  const buckets = artifactIds(pipeline, "bundle").map(
    (id) => `arn:${partition}:s3:::${bucketName(stage.target.accountId, pipeline.slug, stage.name, id)}/*`,
  );
  return [
    allow(distinct([...EVERY_STAGE, ...actionsOf(stage.stepTypes)]), ["*"]),
    ...(repositories.length > 0 ? [REGISTRY_LOGIN, PULL_BASE_IMAGES, allow(PUSH_IMAGE, repositories)] : []),
    ...(buckets.length > 0 ? [allow(actionsOf([StepTypes.mirrorBundle]), buckets)] : []),
  ];
}

/**
 * Denies a stage access to other stages' roles and, in the CI/CD account, to Slipway's own resources, whose functions
 * hand out every job's credentials. The stage's rights on `*` would otherwise reach both.
 */
export function stageGuard(installation: Installation, stage: Stage): JsonObject[] {
  const { partition, region, accountId, name } = installation;
  const roles = [roleArn(partition, "*", "Slipway*"), installation.brokerRoleArn, installation.secretReaderRoleArn];
  const otherRoles = { Effect: "Deny", NotAction: ["iam:Get*", "iam:List*"], Resource: roles };
  if (stage.target.accountId !== accountId) return [otherRoles];

  const arn = (service: string, resource: string) => `arn:${partition}:${service}:${region}:${accountId}:${resource}`;
  const own = [
    ...FUNCTIONS.map((kind) => functionArn(installation, kind)),
    ...[installation.bucket, installation.stateBucket].map((bucket) => `arn:${partition}:s3:::${bucket}*`),
    ...installation.guarded,
    arn("cloudformation", `stack/${installation.stackName}/*`),
    arn("codebuild", `project/${name}-runner-*`),
    arn("dynamodb", `table/${installation.table}`),
    arn("ecs", `task/${name}/*`),
    arn("ecs", `task-definition/${name}-runner-*`),
    arn("kms", `key/${installation.sealKey}`),
    arn("secretsmanager", `secret:${name}/*`),
    arn("states", `*:${machinePrefix(name)}*`),
  ];
  return [otherRoles, { Effect: "Deny", Action: "*", Resource: own }];
}

/** The Terraform state of the pipelines that a stage depends on, in their stage of the same name. */
function dependedState({ name, dependsOn = [] }: Stage, all: Pipeline[]): string[] {
  return dependsOn.flatMap((slug) => {
    const theirs = all.find((other) => other.slug === slug)?.footprint.stages.find((stage) => stage.name === name);
    return [stageStatePattern(slug, name), ...(theirs?.stateKeys ?? [])];
  });
}

/** The most that any job of the pipeline may do in the CI/CD account. Each session gets a part of it. */
export function homeRights(installation: Installation, pipeline: Pipeline, all: Pipeline[]): JsonObject[] {
  const { partition, stateBucket } = installation;
  const repositories = artifactIds(pipeline, "image", false).map((id) =>
    repositoryArn(partition, installation, repositoryName(pipeline.slug, null, id)),
  );
  const stages = pipeline.footprint.stages.filter((stage) => stage.stepTypes.includes(StepTypes.terraform));
  const state = stages.flatMap((stage) => [stageStatePattern(pipeline.slug, stage.name), ...stage.stateKeys]);
  return [
    ...(repositories.length > 0 ? [REGISTRY_LOGIN, PULL_BASE_IMAGES, allow(PUSH_IMAGE, repositories)] : []),
    ...(state.length > 0 ? stateAccess(partition, stateBucket, distinct(state)) : []),
    ...stateReading(partition, stateBucket, distinct(stages.flatMap((stage) => dependedState(stage, all)))),
  ];
}

export function importRights({ partition }: Installation, accountId: string, source: ImportSource): JsonObject[] {
  if (source.kind === "bundle") {
    const path = source.url.replace(/^s3:\/\//, "");
    // Without ListBucket, an object that has not arrived yet looks forbidden.
    return [
      allow(["s3:GetObject"], [`arn:${partition}:s3:::${path}`]),
      allow(["s3:ListBucket"], [`arn:${partition}:s3:::${path.split("/")[0]}`]),
    ];
  }
  const repository = /\/([^:@]+)/.exec(source.url)?.[1] ?? "*";
  const arn = repositoryArn(partition, { accountId, region: source.region ?? "*" }, repository);
  return [REGISTRY_LOGIN, allow([...PULL_IMAGE, "ecr:DescribeImages"], [arn])];
}

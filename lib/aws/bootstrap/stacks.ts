import { Invalid } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { type JsonObject, mapValues } from "../../base/json.js";
import type { Pipeline } from "../../language/types.js";
import { alarmsOf, type Target } from "../../plan/plan.js";
import { bucketName, importRoleName, normaliseName, repositoryName, stageRoleName } from "../../plan/resources.js";
import { homeRoleName, jobTags } from "../names.js";
import { policyDocument } from "../policy.js";
import type { Installation } from "../stack-facts.js";
import {
  alarmBusAccess,
  alarmForwarding,
  alarmReader,
  bundleBucket,
  GUARD_POLICY,
  imageRepository,
  jobRole,
  nameOf,
  type Resources,
} from "./resources.js";
import { artifactIds, distinct, homeRights, importRights, stageGuard, stageRights } from "./rights.js";

export interface TargetStack extends Target {
  name: string;
  template: { AWSTemplateFormatVersion: string; Description: string; Resources: Resources };
}

const MAX_RESOURCES = 500;

type Placed = [Target, Resources];

function stageResources(installation: Installation, project: string, pipeline: Pipeline): Placed[] {
  const { slug, footprint, definition } = pipeline;
  const additional = definition.iamPolicies.map((policy, index) => [`AdditionalPolicy${index + 1}`, policy]);
  return footprint.stages.flatMap((stage) => {
    const { name, target } = stage;
    const policies: Record<string, JsonObject> = {
      Steps: policyDocument(stageRights(installation, pipeline, stage)),
      [GUARD_POLICY]: policyDocument(stageGuard(installation, stage)),
      ...Object.fromEntries(additional),
    };
    return [
      jobRole(installation, stageRoleName(slug, name), jobTags(project, slug, name), policies),
      ...artifactIds(pipeline, "image").map((id) =>
        imageRepository(installation, target, repositoryName(slug, name, id)),
      ),
      ...artifactIds(pipeline, "bundle").map((id) =>
        bundleBucket(installation, bucketName(target.accountId, slug, name, id)),
      ),
    ].map((resources): Placed => [target, resources]);
  });
}

function sharedResources(installation: Installation, project: string, pipeline: Pipeline, all: Pipeline[]): Placed[] {
  const { slug, footprint } = pipeline;
  const role = (name: string, statements: JsonObject[]) =>
    jobRole(installation, name, jobTags(project, slug), { Steps: policyDocument(statements) });
  const placed = artifactIds(pipeline, "image", false).map(
    (id): Placed => [installation, imageRepository(installation, installation, repositoryName(slug, null, id))],
  );
  const rights = homeRights(installation, pipeline, all);
  if (rights.length > 0) placed.push([installation, role(homeRoleName(slug), rights)]);

  const ownerOf = (source: { accountId?: string }) => source.accountId ?? installation.accountId;
  for (const accountId of distinct(footprint.imports.map(ownerOf))) {
    const sources = footprint.imports.filter((source) => ownerOf(source) === accountId);
    const statements = sources.flatMap((source) => importRights(installation, accountId, source));
    // Roles are global. Using the installation's region keeps the role in one stack when a source changes region.
    placed.push([{ accountId, region: installation.region }, role(importRoleName(slug), statements)]);
  }
  return placed;
}

function byTarget<T>(placed: [Target, T][]): [Target, T[]][] {
  const groups = new Map<string, [Target, T[]]>();
  for (const [{ accountId, region }, item] of placed) {
    const key = `${accountId} ${region}`;
    groups.set(key, [{ accountId, region }, [...(groups.get(key)?.[1] ?? []), item]]);
  }
  return [...groups].sort(([a], [b]) => a.localeCompare(b)).map(([, group]) => group);
}

function stackOf(target: Target, name: string, Description: string, parts: Resources[]): TargetStack {
  const entries = parts.flatMap((part) => Object.entries(part));
  const doubled = entries.find(([id], index) => entries.findIndex(([other]) => other === id) < index);
  if (doubled) {
    throw new Invalid(
      `Two resources in ${target.accountId} would both be named ${nameOf(doubled[1])}. Rename the pipeline, stage or ` +
        "artifact in that name that has never been deployed: a renamed pipeline or stage leaves its Terraform state behind.",
    );
  }
  if (entries.length > MAX_RESOURCES) {
    throw new Invalid(
      `The stack ${name} would have ${entries.length} resources in ${target.accountId} ${target.region}, and CloudFormation ` +
        `allows ${MAX_RESOURCES}. Spread the repository's stages over more accounts or regions.`,
    );
  }
  const template = { AWSTemplateFormatVersion: "2010-09-09", Description, Resources: Object.fromEntries(entries) };
  return { ...target, name, template };
}

/** Gives every role the installation's permissions boundary, from the stack's own account. */
function bounded({ partition, permissionsBoundaryName: policy }: Installation, stack: TargetStack): TargetStack {
  if (policy === undefined) return stack;
  const PermissionsBoundary = `arn:${partition}:iam::${stack.accountId}:policy/${policy}`;
  const Resources = mapValues(stack.template.Resources, (resource) =>
    resource.Type === "AWS::IAM::Role"
      ? { ...resource, Properties: { ...(resource.Properties as JsonObject), PermissionsBoundary } }
      : resource,
  );
  return { ...stack, template: { ...stack.template, Resources } };
}

/**
 * The stacks for a repository's pipelines: one for each account and region that they use. An account and region with a
 * watched alarm also gets a small alarm-reader stack, which all repositories share.
 */
export function bootstrapStacks(installation: Installation, repository: string, pipelines: Pipeline[]): TargetStack[] {
  const project = repository.toLowerCase();
  const alarms = byTarget(
    pipelines.flatMap(({ footprint }) =>
      footprint.stages.flatMap((stage) => alarmsOf(stage).map((alarm): [Target, string] => [stage.target, alarm])),
    ),
  );
  const placed: Placed[] = [
    ...pipelines.flatMap((pipeline) => stageResources(installation, project, pipeline)),
    ...pipelines.flatMap((pipeline) => sharedResources(installation, project, pipeline, pipelines)),
    ...alarms.map(([target, names]): Placed => [target, alarmForwarding(installation, distinct(names))]),
  ];
  const senders = distinct(alarms.map(([{ accountId }]) => accountId)).filter((id) => id !== installation.accountId);
  if (senders.length > 0) placed.push([installation, alarmBusAccess(installation, project, senders)]);

  // The hash keeps `a-b/c` apart from `a/b-c`.
  const name = `${installation.name}-${normaliseName(project).slice(0, 90)}-${sha256(project).slice(0, 6)}`;
  return [
    ...byTarget(placed).map(([target, parts]) => stackOf(target, name, `Slipway: the pipelines of ${project}`, parts)),
    ...alarms.map(([target]) =>
      stackOf(target, `${installation.name}-alarm-reader`, "Slipway: reads the state of alarms", [
        alarmReader(installation, target.region),
      ]),
    ),
  ].map((stack) => bounded(installation, stack));
}

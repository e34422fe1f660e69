import { CloudFormationClient } from "@aws-sdk/client-cloudformation";
import { messageOf, Refused } from "../../base/errors.js";
import type { JsonObject } from "../../base/json.js";
import type { Blobs } from "../../control/ports.js";
import type { Connection } from "../admin/connection.js";
import type { UserConfig } from "../admin/profiles.js";
import { s3Blobs } from "../ports/blobs.js";
import { findClashes } from "./clashes.js";
import { deleteStack, deployedResources, deployStack, pendingChange, type StackChange } from "./deploy.js";
import { surplusOf } from "./keep.js";
import { nameOf, type Resources } from "./resources.js";
import { distinct } from "./rights.js";
import type { TargetStack } from "./stacks.js";
import { enterAccount, type TargetAccess } from "./target-access.js";

export interface ApplyOptions {
  access: TargetAccess;
  dryRun?: boolean;
  /** Removes what the stacks have and the working tree lacks. */
  prune?: boolean;
}

/** `surplus` names what the working tree lacks. It is removed only by pruning. */
export type Applied = { change: StackChange; surplus: string[] } | { error: string };

/** A stack whose account was reached, and whose names are free or can be freed. */
interface Cleared {
  stack: TargetStack;
  config: UserConfig;
  /** The regions whose stacks must first give up a role. */
  movedFrom: string[];
}

function withResources(stack: TargetStack, Resources: Resources): TargetStack {
  return { ...stack, template: { ...stack.template, Resources } };
}

function isGlobal(resource: JsonObject): boolean {
  const type = String(resource.Type);
  return type.startsWith("AWS::S3::") || (type === "AWS::IAM::Role" && nameOf(resource) !== undefined);
}

/** Takes a moved stage's role and buckets, and nothing else, out of the stack of its old region. */
async function vacate({ stack, config }: Cleared, region: string, blobs: Blobs): Promise<void> {
  const client = new CloudFormationClient({ ...config, region });
  const staying = Object.entries((await deployedResources(client, stack.name)) ?? {}).filter(
    ([id, resource]) => !(id in stack.template.Resources && isGlobal(resource)),
  );
  if (staying.length === 0) await deleteStack(client, stack.name);
  else await deployStack(client, withResources(stack, Object.fromEntries(staying)), blobs);
}

async function update({ stack, config, movedFrom }: Cleared, { prune, dryRun }: ApplyOptions, blobs: Blobs) {
  const client = new CloudFormationClient(config);
  const { resources, names } = surplusOf(stack.template.Resources, (await deployedResources(client, stack.name)) ?? {});
  const next = prune ? stack : withResources(stack, resources);
  const change = dryRun ? await pendingChange(client, next) : await deployStack(client, next, blobs);
  return { change, surplus: [...names, ...movedFrom.map((region) => `the moved roles, from the stack in ${region}`)] };
}

/** Deploys the stacks, and gives the outcome of each in their order. One's failure does not hold up the others. */
export async function applyStacks(
  connection: Connection,
  stacks: TargetStack[],
  options: ApplyOptions,
): Promise<Applied[]> {
  const { installation } = connection;
  const blobs = s3Blobs(connection.config, installation.bucket);
  const regions = distinct(stacks.map(({ region }) => region));
  const failed = (error: unknown) => ({ error: messageOf(error) });

  async function clear(stack: TargetStack): Promise<Cleared> {
    const config = { ...(await enterAccount(connection, stack.accountId, options.access)), region: stack.region };
    const deployed = (await deployedResources(new CloudFormationClient(config), stack.name)) ?? {};
    const clashes = await findClashes({ installation, config, stack, regions }, deployed);
    const blocking = clashes.filter(({ movedFrom }) => !(options.prune && movedFrom));
    if (blocking.length > 0) throw new Refused(blocking.map(({ message }) => message).join("\n  "));
    return { stack, config, movedFrom: distinct(clashes.flatMap(({ movedFrom }) => movedFrom ?? [])) };
  }

  const surveyed = await Promise.all(stacks.map((stack) => clear(stack).catch(failed)));
  // In turn and before the rest, because the stack that gives up a role may be one of those to deploy.
  for (const [index, cleared] of surveyed.entries()) {
    if ("error" in cleared || options.dryRun) continue;
    try {
      for (const region of cleared.movedFrom) await vacate(cleared, region, blobs);
    } catch (error) {
      surveyed[index] = failed(error);
    }
  }
  return Promise.all(surveyed.map((one) => ("error" in one ? one : update(one, options, blobs).catch(failed))));
}

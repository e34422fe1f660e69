import { CloudFormationClient } from "@aws-sdk/client-cloudformation";
import { GetRoleCommand, IAMClient } from "@aws-sdk/client-iam";
import { GetBucketLocationCommand, S3Client } from "@aws-sdk/client-s3";
import type { JsonObject } from "../../base/json.js";
import { renameAdvice } from "../../plan/resources.js";
import type { UserConfig } from "../admin/profiles.js";
import { tolerate } from "../client.js";
import { externalId, type Home } from "../names.js";
import { deployedResources } from "./deploy.js";
import { nameOf, type Resources } from "./resources.js";
import type { TargetStack } from "./stacks.js";

// The names of roles and buckets hold neither the repository, the installation nor the region, and cannot change.
// CloudFormation would only say that it cannot import them, so their owners are looked up first.

export interface Clash {
  /** Names the owner and the way out. */
  message: string;
  /** Set if this repository's own stack in another region holds the name, which pruning can free. */
  movedFrom?: string;
}

/** The regions that need no opting in. A role does not say which region's stack holds it. */
const USUAL_REGIONS: Record<string, string[]> = {
  aws: [
    ...["us-east-1", "us-east-2", "us-west-1", "us-west-2", "ca-central-1", "sa-east-1"],
    ...["eu-central-1", "eu-north-1", "eu-west-1", "eu-west-2", "eu-west-3"],
    ...["ap-northeast-1", "ap-northeast-2", "ap-northeast-3", "ap-south-1", "ap-southeast-1", "ap-southeast-2"],
  ],
  "aws-us-gov": ["us-gov-east-1", "us-gov-west-1"],
  "aws-cn": ["cn-north-1", "cn-northwest-1"],
};

const STATE_STAYS =
  "The stage keeps its Terraform state, which describes the old region: destroy or move those resources first.";

/** Whom the trust policies in a JSON text admit. */
function trustedIn(json: string) {
  const condition = (key: string) => new RegExp(`"${key}"\\s*:\\s*\\[?\\s*"([^"]+)"`).exec(json)?.[1];
  return {
    installation: /"(slipway:\d{12}:[\w-]+:[\w-]+)"/.exec(json)?.[1],
    project: condition("aws:RequestTag/slipway:project"),
    pipeline: condition("aws:RequestTag/slipway:pipeline"),
  };
}

function otherInstallation(what: string, id: string): string {
  const [, accountId, region, name] = id.split(":");
  return (
    `${what} belongs to another installation: ${name} in ${accountId} (${region}). Give each installation its own ` +
    "target accounts. To hand this account over instead, copy Terraform's state from that installation's state bucket " +
    "to this one's under the same keys, and then delete its stack here. Repositories and buckets stay."
  );
}

export interface Survey {
  installation: Home;
  /** In the stack's account and region. */
  config: UserConfig;
  stack: TargetStack;
  /** The regions that the repository's pipelines name. */
  regions: string[];
}

async function regionHolding(
  { installation, config, stack, regions }: Survey,
  id: string,
): Promise<string | undefined> {
  const candidates = new Set([...regions, installation.region, ...(USUAL_REGIONS[installation.partition] ?? [])]);
  candidates.delete(stack.region);
  const holders = [...candidates].map(async (region) => {
    // An organization may forbid a region, and then it holds no stack.
    const client = new CloudFormationClient({ ...config, region, maxAttempts: 2 });
    const resources = await deployedResources(client, stack.name).catch(() => undefined);
    return resources?.[id] && region;
  });
  return (await Promise.all(holders)).find((region) => region !== undefined);
}

async function roleClash(survey: Survey, id: string, wanted: JsonObject): Promise<Clash | undefined> {
  const RoleName = nameOf(wanted);
  const request = new IAMClient(survey.config).send(new GetRoleCommand({ RoleName }));
  const found = await tolerate(request, "NoSuchEntityException", "AccessDenied");
  if (found === undefined) return undefined;
  const theirs = trustedIn(decodeURIComponent(found.Role?.AssumeRolePolicyDocument ?? ""));
  const ours = trustedIn(JSON.stringify(wanted));
  const role = `The role ${RoleName}`;

  if (theirs.installation === undefined) {
    return { message: `${role} exists, and Slipway did not make it. Delete it, or ask whoever made it to.` };
  }
  if (theirs.installation !== ours.installation) return { message: otherInstallation(role, theirs.installation) };
  if (theirs.project !== ours.project) {
    const freeing =
      "If that repository no longer has the pipeline, run `slipway bootstrap --prune` there, or delete its stack.";
    return { message: `${role} belongs to ${theirs.project}. ${freeing} ${renameAdvice(ours.pipeline ?? "")}` };
  }
  const { name, region } = survey.stack;
  const movedFrom = await regionHolding(survey, id);
  const message = movedFrom
    ? `${role} belongs to the stack ${name} in ${movedFrom}. If its stage is to move to ${region}, run again with --prune.`
    : `${role} is this repository's, but its stack was not found. Delete the stack ${name} in the region that the stage ` +
      "had before, or the role if there is no such stack.";
  return { message: `${message} ${STATE_STAYS}`, movedFrom };
}

async function bucketClash({ config, stack }: Survey, wanted: JsonObject): Promise<Clash | undefined> {
  const Bucket = nameOf(wanted);
  const client = new S3Client({ ...config, followRegionRedirects: true });
  const found = await tolerate(client.send(new GetBucketLocationCommand({ Bucket })), "NoSuchBucket", "AccessDenied");
  if (found === undefined) return undefined;
  // S3's two oldest regions answer with nothing and with `EU`.
  const region = (found.LocationConstraint || "us-east-1").replace(/^EU$/, "eu-west-1");
  if (region === stack.region) return undefined;
  return {
    message:
      `The bucket ${Bucket} is in ${region}, and a bucket cannot move to ${stack.region}. It holds the stage's copies ` +
      "of bundles. Once nothing reads them, empty it and delete it. S3 may take an hour to free the name.",
  };
}

/** What stands in the way of the stack's names. `deployed` is what a stack of its name holds now. */
export async function findClashes(survey: Survey, deployed: Resources): Promise<Clash[]> {
  // Two installations with one name also give their stacks one name.
  const holder = trustedIn(JSON.stringify(deployed)).installation;
  if (holder !== undefined && holder !== externalId(survey.installation)) {
    return [{ message: otherInstallation(`The stack ${survey.stack.name}`, holder) }];
  }
  const clashes: (Clash | undefined)[] = [];
  // One at a time, because IAM allows an account few calls a second.
  for (const [id, resource] of Object.entries(survey.stack.template.Resources)) {
    if (id in deployed || nameOf(resource) === undefined) continue;
    if (resource.Type === "AWS::IAM::Role") clashes.push(await roleClash(survey, id, resource));
    if (resource.Type === "AWS::S3::Bucket") clashes.push(await bucketClash(survey, resource));
  }
  return clashes.filter((clash) => clash !== undefined);
}

import { setTimeout as sleep } from "node:timers/promises";
import {
  type CloudFormationClient,
  CreateChangeSetCommand,
  DeleteChangeSetCommand,
  DeleteStackCommand,
  DescribeChangeSetCommand,
  DescribeEventsCommand,
  type DescribeEventsInput,
  DescribeStackEventsCommand,
  DescribeStacksCommand,
  ExecuteChangeSetCommand,
  GetTemplateCommand,
  type Stack,
} from "@aws-sdk/client-cloudformation";
import { messageOf, Refused } from "../../base/errors.js";
import { hashOf } from "../../base/hash.js";
import type { Blobs } from "../../control/ports.js";
import { required, tolerate } from "../client.js";
import type { Resources } from "./resources.js";
import type { TargetStack } from "./stacks.js";

export type StackChange = "create" | "update" | "none";

/** A larger template must be read from S3. */
const LARGEST_BODY_BYTES = 51_200;
const SUCCEEDED = ["CREATE_COMPLETE", "UPDATE_COMPLETE", "IMPORT_COMPLETE"];
const HEALTHY = [...SUCCEEDED, "UPDATE_ROLLBACK_COMPLETE", "IMPORT_ROLLBACK_COMPLETE"];
/** The status of a stack that has a change set but has never been deployed. */
const NEVER_DEPLOYED = "REVIEW_IN_PROGRESS";
/** The status of a stack whose creation failed. Such a stack can only be deleted. */
const CREATION_FAILED = "ROLLBACK_COMPLETE";

export async function describeStack(client: CloudFormationClient, name: string): Promise<Stack | undefined> {
  try {
    const { Stacks: [stack] = [] } = await client.send(new DescribeStacksCommand({ StackName: name }));
    return stack?.StackStatus === "DELETE_COMPLETE" ? undefined : stack;
  } catch (error) {
    if (messageOf(error).includes("does not exist")) return undefined;
    throw error;
  }
}

async function until<T>(ask: () => Promise<T>, isFinal: (answer: T) => boolean): Promise<T> {
  for (let delay = 200; ; delay = Math.min(delay * 2, 5000)) {
    const answer = await ask();
    if (isFinal(answer)) return answer;
    await sleep(delay);
  }
}

function settled(client: CloudFormationClient, name: string): Promise<Stack | undefined> {
  return until(
    () => describeStack(client, name),
    (stack) => !stack?.StackStatus?.endsWith("_IN_PROGRESS") || stack.StackStatus === NEVER_DEPLOYED,
  );
}

/** The failures since the stack's latest operation began. Events come newest first. */
async function failuresOf(client: CloudFormationClient, name: string): Promise<string[]> {
  const { StackEvents: events = [] } = await client.send(new DescribeStackEventsCommand({ StackName: name }));
  const start = events.findIndex((event) => event.ResourceStatusReason === "User Initiated");
  return events
    .slice(0, start < 0 ? undefined : start)
    .filter((event) => event.ResourceStatus?.endsWith("_FAILED") && !event.ResourceStatusReason?.includes("cancelled"))
    .map((event) => `${event.LogicalResourceId}: ${event.ResourceStatusReason}`)
    .reverse();
}

/** The details of a template's failed validation. CloudFormation's other messages say only that it failed. */
async function validationErrors(client: CloudFormationClient, of: DescribeEventsInput): Promise<string[]> {
  const found = await client.send(new DescribeEventsCommand(of)).catch(() => undefined);
  const events = found?.OperationEvents ?? [];
  return events
    .filter(
      ({ ValidationStatusReason, OperationId }) => ValidationStatusReason && OperationId === events[0]?.OperationId,
    )
    .map((event) => `${event.LogicalResourceId}: ${event.ValidationStatusReason}`);
}

/** The stack's template, once the stack is at rest. Undefined if it has never been created. */
async function deployedTemplate(
  client: CloudFormationClient,
  name: string,
): Promise<TargetStack["template"] | undefined> {
  const stack = await settled(client, name);
  if (stack === undefined || stack.StackStatus === CREATION_FAILED || stack.StackStatus === NEVER_DEPLOYED)
    return undefined;
  if (!HEALTHY.includes(stack.StackStatus ?? "")) {
    throw new Refused(`The stack ${name} is ${stack.StackStatus}. Repair it in the CloudFormation console first.`);
  }
  const { TemplateBody } = await client.send(new GetTemplateCommand({ StackName: name }));
  return JSON.parse(required(TemplateBody, "a template"));
}

export async function deployedResources(client: CloudFormationClient, name: string): Promise<Resources | undefined> {
  return (await deployedTemplate(client, name))?.Resources;
}

/** What deploying would do. It changes nothing. */
export async function pendingChange(
  client: CloudFormationClient,
  { name, template }: TargetStack,
): Promise<StackChange> {
  const deployed = await deployedTemplate(client, name);
  if (deployed === undefined) return "create";
  return hashOf(deployed) === hashOf(template) ? "none" : "update";
}

export async function deleteStack(client: CloudFormationClient, name: string): Promise<void> {
  await client.send(new DeleteStackCommand({ StackName: name }));
  const left = await settled(client, name);
  if (left) throw new Refused(`The stack ${name} was not deleted: ${left.StackStatusReason ?? left.StackStatus}`);
}

async function templateSource({ template }: TargetStack, blobs: Blobs) {
  // In ASCII, because CloudFormation gives other characters back as question marks.
  const body = JSON.stringify(template).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  if (body.length <= LARGEST_BODY_BYTES) return { TemplateBody: body };
  const key = `bootstrap/${hashOf(template)}.json`;
  await blobs.put(key, Buffer.from(body));
  const access = await blobs.access(key, "read");
  return { TemplateURL: access.kind === "url" ? access.url : undefined };
}

/** Creates or updates the stack, and waits for it. `blobs` is the installation's bucket, for a large template. */
export async function deployStack(
  client: CloudFormationClient,
  stack: TargetStack,
  blobs: Blobs,
): Promise<StackChange> {
  const change = await pendingChange(client, stack);
  if (change === "none") return change;
  const { name } = stack;
  if ((await describeStack(client, name))?.StackStatus === CREATION_FAILED) await deleteStack(client, name);
  const { Id } = await client.send(
    new CreateChangeSetCommand({
      StackName: name,
      ChangeSetName: `slipway-${Date.now()}`,
      ChangeSetType: change === "create" ? "CREATE" : "UPDATE",
      // A repository or bucket is kept when it leaves the template, so adding it back must import it.
      ImportExistingResources: true,
      Capabilities: ["CAPABILITY_NAMED_IAM"],
      ...(await templateSource(stack, blobs)),
    }),
  );
  const changeSet = { StackName: name, ChangeSetName: Id };
  const describe = () => client.send(new DescribeChangeSetCommand(changeSet));
  const { Status, StatusReason = "" } = await until(describe, (found) => !/PENDING|PROGRESS/.test(found.Status ?? ""));
  if (Status !== "CREATE_COMPLETE") {
    const errors = await validationErrors(client, changeSet);
    await client.send(new DeleteChangeSetCommand(changeSet));
    if (/didn't contain changes|No updates are to be performed/.test(StatusReason)) return "none";
    throw new Refused([`CloudFormation refused to change the stack ${name}: ${StatusReason}`, ...errors].join("\n  "));
  }
  await client.send(new ExecuteChangeSetCommand(changeSet));
  // Wait for the change set first: until it has run, the stack may still show the previous change's status.
  await until(
    () => tolerate(describe(), "ChangeSetNotFoundException"),
    (found) => found?.ExecutionStatus !== "AVAILABLE" && found?.ExecutionStatus !== "EXECUTE_IN_PROGRESS",
  );

  const { StackStatus: status = "missing", StackStatusReason: reason } = (await settled(client, name)) ?? {};
  if (SUCCEEDED.includes(status)) return change;
  const failures = [...(await failuresOf(client, name)), ...(await validationErrors(client, { StackName: name }))];
  throw new Refused(
    [`The stack ${name} ended as ${status}.`, ...(failures.length > 0 ? failures : [reason ?? ""])].join("\n  "),
  );
}

import type { ContainerDefinition } from "@aws-sdk/client-ecs";
import { messageOf } from "../../../base/errors.js";
import type { StepContext } from "../../../step-kit/step.js";
import { connect, unless } from "../aws.js";

/** A container's stream in CloudWatch Logs, and how far it has been read. */
export type LogCursor = { container: string; region: string; group: string; stream: string; token: string | null };

/** Bounds one poll, so that a container that logs without pause cannot block it for ever. */
const PAGES_PER_POLL = 50;

/** Only `awslogs` with a stream prefix, which Fargate demands, has a stream whose name can be known. */
export function logCursors(containers: ContainerDefinition[], taskId: string): LogCursor[] {
  return containers.flatMap(({ name = "", logConfiguration }) => {
    const options = logConfiguration?.logDriver === "awslogs" ? logConfiguration.options : undefined;
    const { "awslogs-region": region, "awslogs-group": group, "awslogs-stream-prefix": prefix } = options ?? {};
    if (!region || !group || !prefix) return [];
    return [{ container: name, region, group, stream: `${prefix}/${name}/${taskId}`, token: null }];
  });
}

async function copyStream(context: StepContext, cursor: LogCursor, label: string): Promise<LogCursor> {
  const { CloudWatchLogs } = await import("@aws-sdk/client-cloudwatch-logs");
  const logs = await connect(CloudWatchLogs, context, "stage", { region: cursor.region });
  let token = cursor.token ?? undefined;
  for (let page = 0; page < PAGES_PER_POLL; page++) {
    const request = { logGroupName: cursor.group, logStreamName: cursor.stream, startFromHead: true, nextToken: token };
    const answer = await unless(["ResourceNotFoundException"], logs.getLogEvents(request));
    for (const event of answer?.events ?? []) context.log(label + (event.message ?? ""));
    // A page may be empty with more to come: the end is where the token repeats.
    if (!answer?.nextForwardToken || answer.nextForwardToken === token) break;
    token = answer.nextForwardToken;
  }
  return { ...cursor, token: token ?? null };
}

/** Copies new lines to the job's log. An unreadable stream is reported and dropped, and does not fail the step. */
export async function copyLogs(context: StepContext, cursors: LogCursor[]): Promise<LogCursor[]> {
  const moved: LogCursor[] = [];
  for (const cursor of cursors) {
    try {
      moved.push(await copyStream(context, cursor, cursors.length > 1 ? `[${cursor.container}] ` : ""));
    } catch (error) {
      context.log(
        `The log of ${cursor.container} (${cursor.group}, ${cursor.stream}) cannot be shown: ${messageOf(error)}`,
      );
    }
  }
  return moved;
}

import type { ContainerDefinition, ECS, Failure, Task } from "@aws-sdk/client-ecs";
import type { StepContext } from "../../../step-kit/step.js";
import { connect } from "../aws.js";

/** ECS's reads lag behind its writes, so what was just started may be missing from this many polls. */
export const TOLERATED_MISSES = 4;

export async function connectEcs(context: StepContext): Promise<ECS> {
  return connect((await import("@aws-sdk/client-ecs")).ECS, context, "stage");
}

export function isEssential(container: ContainerDefinition): boolean {
  return container.essential !== false;
}

/** The last part of an ARN: a task's id, or `family:revision`. */
export function shortName(arn: string | undefined): string {
  return arn?.split("/").at(-1) ?? "";
}

export function describeFailures(failures: Failure[]): string {
  return failures.map(({ reason, detail, arn }) => [reason, detail, arn].filter(Boolean).join(": ")).join("; ");
}

export function whyStopped(task: Task): string {
  const containers = (task.containers ?? [])
    .filter(({ exitCode, reason }) => exitCode !== undefined || reason)
    .map(({ name, exitCode, reason }) =>
      [name, exitCode === undefined ? "did not run" : `exited with code ${exitCode}`, reason && `(${reason})`]
        .filter(Boolean)
        .join(" "),
    );
  return [task.stoppedReason ?? task.stopCode ?? "No reason given", ...containers].join("; ");
}

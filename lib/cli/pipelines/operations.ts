import { pipelineRoutes } from "../../api/routes/pipelines.js";
import { runRoutes } from "../../api/routes/runs.js";
import { Invalid } from "../../base/errors.js";
import { startAndFollow } from "../follow/start.js";
import type { Cli } from "../terminal/cli.js";
import type { FollowOptions } from "../terminal/options.js";
import { pipelinesText } from "./status.js";

export type StageOptions = FollowOptions & {
  project?: string;
  reason?: string;
  revision?: number;
  withTerraform?: boolean;
};

export function deploy(cli: Cli, pipeline: string, ref: string, options: StageOptions): Promise<void> {
  const { project, reason } = options;
  return startAndFollow(cli, options, async (client) => [
    (await client.call(pipelineRoutes.deployCommit, { pipeline, project, ref, reason })).run,
  ]);
}

export function retry(cli: Cli, run: string, options: StageOptions): Promise<void> {
  const input = { run, reason: options.reason, repeat: "failed-stage" as const };
  return startAndFollow(cli, options, async (client) => [(await client.call(runRoutes.rerun, input)).run]);
}

export function rollForward(
  cli: Cli,
  pipeline: string,
  stage: string,
  options: StageOptions & { revision: number; reason: string },
): Promise<void> {
  const { project, reason, revision } = options;
  const input = { pipeline, stage, project, reason, revision };
  return startAndFollow(cli, options, async (client) => [(await client.call(pipelineRoutes.rollForward, input)).run]);
}

export async function switchBlocker(
  cli: Cli,
  route: "stopPromotions" | "resumePromotions" | "unblockStage",
  pipeline: string,
  stage: string,
  { project, reason }: StageOptions,
): Promise<void> {
  const answer = await (await cli.client()).call(pipelineRoutes[route], { pipeline, stage, project, reason });
  cli.print(answer, () => pipelinesText([answer.pipeline]));
}

export async function unblock(
  cli: Cli,
  pipeline: string,
  stage: string | undefined,
  options: StageOptions & { all?: boolean },
): Promise<void> {
  if (stage !== undefined && options.all) throw new Invalid("Give a stage or --all, not both");
  if (stage !== undefined) return switchBlocker(cli, "unblockStage", pipeline, stage, options);
  const { project, reason } = options;
  const answer = await (await cli.client()).call(pipelineRoutes.unblockPipeline, { pipeline, project, reason });
  cli.print(answer, () => pipelinesText([answer.pipeline]));
}

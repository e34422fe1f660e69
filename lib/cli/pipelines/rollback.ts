import { pipelineRoutes } from "../../api/routes/pipelines.js";
import type { RollbackPreview } from "../../control/model/views.js";
import { startAndFollow } from "../follow/start.js";
import type { Cli } from "../terminal/cli.js";
import { confirm, warnOf } from "../terminal/confirm.js";
import { table } from "../terminal/table.js";
import { printable } from "../terminal/terminal.js";
import type { StageOptions } from "./operations.js";
import { revisionText } from "./status.js";

const ACTIONS = { run: "runs", try: "runs", keep: "is kept", skip: "is skipped" };

function previewText({ target, follows, cancels, jobs, notes }: RollbackPreview, stage: string): string {
  const rows = jobs.map(({ name, action, reason }) => [printable(name), ACTIONS[action], printable(reason ?? "")]);
  return [
    follows
      ? `${stage} is being rolled back to ${revisionText(target)} already, by run ${follows}.`
      : `${stage} would go back to ${revisionText(target)}.`,
    ...(cancels ? [`#${cancels.revision} is in ${stage} (run ${cancels.run}), and would be cancelled.`] : []),
    ...notes.map(printable),
    "",
    table(["JOB", "IN THE ROLLBACK", ""], rows),
  ].join("\n");
}

type RollbackOptions = StageOptions & { dryRun?: boolean };

async function rollBackWave(cli: Cli, pipeline: string, wave: string, options: RollbackOptions): Promise<void> {
  const { project, reason, revision, withTerraform } = options;
  const order = { pipeline, wave, project, revision, withTerraform };
  const preview = await (await cli.client()).call(pipelineRoutes.previewWaveRollback, order);
  const texts = preview.stages.map(({ name, rollback }) =>
    rollback ? previewText(rollback, name) : `${name} needs no rollback, and would only be blocked.`,
  );
  if (options.dryRun) return cli.print(preview, () => texts.join("\n\n"));

  const fresh = preview.stages.flatMap(({ rollback }) => (rollback && !rollback.follows ? rollback : []));
  warnOf(cli, [...new Set(fresh.flatMap(({ notes }) => notes))]);
  if (fresh.some(({ sameArtifacts }) => sameArtifacts) && cli.stdin.isTTY && cli.stderr.isTTY)
    await confirm(cli, `Roll ${wave} back all the same?`);
  await startAndFollow(
    cli,
    options,
    async (client) => (await client.call(pipelineRoutes.rollBackWave, { ...order, reason })).runs,
  );
}

export async function rollBack(cli: Cli, pipeline: string, stage: string, options: RollbackOptions): Promise<void> {
  const { project, reason, revision, withTerraform } = options;
  const { stages } = (await (await cli.client()).call(pipelineRoutes.getPipeline, { pipeline, project })).pipeline;
  if (stages.some(({ wave }) => wave === stage)) return rollBackWave(cli, pipeline, stage, options);
  const order = { pipeline, stage, project, revision, withTerraform };
  const preview = await (await cli.client()).call(pipelineRoutes.previewRollback, order);
  if (options.dryRun) return cli.print(preview, () => previewText(preview, stage));

  const { target, follows, sameArtifacts } = preview;
  if (!follows) warnOf(cli, preview.notes);
  const asks = sameArtifacts && !follows && cli.stdin.isTTY && cli.stderr.isTTY;
  if (asks) await confirm(cli, `Roll ${stage} back to #${target.revision} all the same?`);
  await startAndFollow(cli, options, async (client) => {
    const { run } = await client.call(pipelineRoutes.rollBack, {
      ...order,
      reason,
      seen: asks ? preview.state : undefined,
    });
    if (run.id === follows) cli.stderr.write(`Following the rollback to #${run.revision} that is under way.\n`);
    return [run];
  });
}

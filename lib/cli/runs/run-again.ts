import { releaseRoutes } from "../../api/routes/releases.js";
import { runRoutes } from "../../api/routes/runs.js";
import { Invalid } from "../../base/errors.js";
import { rerun } from "../../control/operations/rerun.js";
import { resumeRun } from "../../local/resume.js";
import { localUser, openHost } from "../connection/local.js";
import { execute } from "../follow/execute.js";
import { startAndFollow } from "../follow/start.js";
import { readMocks } from "../launch/mocks.js";
import { parseVariables } from "../terminal/assignments.js";
import type { Cli } from "../terminal/cli.js";
import { confirm, warnOf } from "../terminal/confirm.js";
import type { LaunchOptions } from "../terminal/options.js";

// These commands accept `run`'s options, so that a command line can be reused. They cannot change the stored plan.

function noteFixedOptions(cli: Cli, options: LaunchOptions, more: (keyof LaunchOptions)[]): void {
  const fixed: (keyof LaunchOptions)[] = ["pipeline", "stage", "input", "env", "releaseFile", "registry", ...more];
  if (fixed.some((name) => options[name] !== undefined)) {
    cli.stderr.write(
      "note: the run keeps its plan, with the stages, inputs, environment, release file and steps that it had\n",
    );
  }
}

/** Refuses a `--stage` or `--env` that differs from the stored run's, so that nothing deploys somewhere unexpected. */
async function refuseOtherPlace(cli: Cli, id: string, { stage, env }: LaunchOptions): Promise<void> {
  if (stage === undefined && env === undefined) return;
  const { run } = await (await cli.client()).call(runRoutes.getRun, { run: id });
  if (env !== undefined && !env.includes(run.environment ?? "")) {
    const own = run.environment ?? "no environment";
    throw new Invalid(`--env cannot move run ${id}, which is for ${own}. Leave it out, or start a new run.`);
  }
  if (stage === undefined) return;
  const others = run.stages.flatMap(({ name }) => (name === null || name === stage ? [] : name));
  if (others.length > 0)
    throw new Invalid(
      `--stage cannot narrow run ${id}, whose plan has ${others.join(", ")}. Leave it out, or start a new run.`,
    );
}

async function confirmBackwards(cli: Cli, id: string): Promise<void> {
  const client = await cli.client();
  const { release, environment } = (await client.call(runRoutes.getRun, { run: id })).run;
  if (release === null) return;
  const { backwards = [] } = await client.call(releaseRoutes.getRelease, { release });
  const warnings = backwards.flatMap((one) => (one.environment === environment ? one.text : []));
  warnOf(cli, warnings);
  if (warnings.length > 0) await confirm(cli, "Rerun it all the same?");
}

export async function rerunCommand(
  cli: Cli,
  run: string,
  options: LaunchOptions & { failed?: boolean; reason?: string; detach?: boolean },
): Promise<void> {
  const repeat = options.failed ? "failed-jobs" : "all";
  const { reason } = options;
  await refuseOtherPlace(cli, run, options);
  noteFixedOptions(cli, options, []);
  await confirmBackwards(cli, run);
  if (cli.server !== undefined || options.detach) {
    if (options.var ?? options.mock)
      throw new Invalid("--var and --mock are for runs on this machine, not with --server");
    return startAndFollow(cli, options, async (client) => [
      (await client.call(runRoutes.rerun, { run, repeat, reason })).run,
    ]);
  }
  const variables = parseVariables(options.var);
  const mocks = options.mock === undefined ? undefined : readMocks(cli, options.mock);
  const host = await openHost(cli, options);
  await execute(cli, host, options, async () => [
    await rerun(host.control, { run, repeat, reason, variables, mocks, actor: localUser(cli) }),
  ]);
}

export async function resume(cli: Cli, id: string, options: LaunchOptions): Promise<void> {
  await refuseOtherPlace(cli, id, options);
  noteFixedOptions(cli, options, ["var", "mock"]);
  const host = await openHost(cli, options);
  await execute(cli, host, options, async (fail) => {
    (await resumeRun(host, id)).moving.catch(fail);
    return [{ id }];
  });
}

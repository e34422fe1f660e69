import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../../api/route.js";
import { approvalRoutes } from "../../api/routes/approvals.js";
import { runRoutes } from "../../api/routes/runs.js";
import { Invalid } from "../../base/errors.js";
import type { RunSummary } from "../../control/model/views.js";
import type { LocalHost } from "../../local/host.js";
import { localClient } from "../connection/connect.js";
import { localUser, openHost } from "../connection/local.js";
import { type Cli, serverFlag } from "../terminal/cli.js";
import type { FollowOptions } from "../terminal/options.js";
import { INTERRUPTED } from "../terminal/signals.js";
import { execute } from "./execute.js";
import type { Feed } from "./feed.js";
import { watchRuns } from "./watch.js";

export function clientFeed(cli: Cli, client: Client): Feed {
  return {
    view: async (run) => (await client.call(runRoutes.getRun, { run })).run,
    log: (run, job, after) => client.call(runRoutes.readLog, { run, job, after }),
    pollMs: cli.server === undefined ? 100 : 1000,
    serverFlag: serverFlag(cli),
  };
}

/**
 * Starts runs through the API and shows them until they end. Without `--server`, this process executes the runs and
 * passes its host to `start`. With `--server`, the runs continue if the command is interrupted.
 */
export async function startAndFollow(
  cli: Cli,
  options: FollowOptions,
  start: (client: Client, host?: LocalHost) => Promise<RunSummary[]>,
): Promise<void> {
  if (cli.server === undefined) {
    if (options.detach)
      throw new Invalid("--detach needs --server: on this machine, the command itself executes the run");
    const host = await openHost(cli, options);
    return execute(cli, host, options, () => start(localClient(host.control, localUser(cli)), host));
  }
  const { secret, aws, skipWaits, tags, jobs } = options;
  if ((secret ?? aws ?? skipWaits ?? tags ?? jobs) !== undefined) {
    throw new Invalid(
      "--secret, --aws, --skip-waits, --tags and --jobs are for runs on this machine, not with --server",
    );
  }
  const runs = await start(await cli.client());
  const ids = runs.map(({ id }) => id);
  if (options.detach) return cli.print({ runs }, () => ids.map((id) => `Started run ${id}`).join("\n"));
  await follow(cli, ids, options);
}

/** Shows runs that another process executes, until they end. An interrupt leaves them running. */
export async function follow(cli: Cli, ids: string[], options: { approve?: boolean }): Promise<void> {
  const client = await cli.client();
  await watchRuns(cli, {
    feed: clientFeed(cli, client),
    approve: options.approve === true,
    decide: ({ id, digest }, verdict) =>
      client.call(verdict === "approved" ? approvalRoutes.approve : approvalRoutes.reject, { approval: id, digest }),
    runs: async () => ({ ids, more: false }),
    pause: sleep,
    onInterrupt: () => process.exit(INTERRUPTED),
  });
}

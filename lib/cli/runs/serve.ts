import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Invalid, messageOf, Refused } from "../../base/errors.js";
import { hasEnded } from "../../control/model/views.js";
import { decide } from "../../control/operations/decide.js";
import { activeRuns, executionOf, runTable } from "../../control/runs/runs.js";
import { inProcessNotifier, integrationsFromEnvironment } from "../../integrations/in-process.js";
import type { LocalHost } from "../../local/host.js";
import { PushQueue } from "../../local/push-queue.js";
import { resumeRun } from "../../local/resume.js";
import { startServer } from "../../local/server.js";
import { keepReconciling, sweepIfDue } from "../../local/upkeep.js";
import { localUser, openHost, warnOn } from "../connection/local.js";
import { Approver } from "../follow/approver.js";
import { localFeed } from "../follow/feed.js";
import { Follower } from "../follow/follow.js";
import { lineScreen } from "../follow/line-screen.js";
import { localSteps } from "../launch/catalog.js";
import { readMocks } from "../launch/mocks.js";
import type { Cli } from "../terminal/cli.js";
import type { LaunchOptions } from "../terminal/options.js";
import { INTERRUPTED, onStopSignal } from "../terminal/signals.js";

export type ServeOptions = LaunchOptions & { port: number; repo?: string[] };

const ROUND_MS = 250;

function parseRepositories(cli: Cli, texts: string[] = []): Record<string, string> {
  const entries = texts.map((text) => {
    const [, name, folder] = /^([\w.-]+\/[\w.-]+)=(.+)$/s.exec(text) ?? [];
    if (name === undefined || folder === undefined)
      throw new Invalid(`--repo takes OWNER/NAME=DIR, and got ${JSON.stringify(text)}`);
    return [name, resolve(cli.cwd, folder)] as const;
  });
  return Object.fromEntries(entries);
}

/** Resumes the runs that an earlier server left unfinished. Runs of a working tree are left to their owner. */
async function resumeOrphans(host: LocalHost, warn: (error: unknown) => void): Promise<void> {
  const { control, engine, launched } = host;
  for (const { id } of await activeRuns(control).all()) {
    const run = await runTable(control).get(id);
    const execution = run && !hasEnded(run.status) && !run.project.startsWith("/") ? executionOf(run) : undefined;
    if (execution === undefined || (await engine.status(execution)) === "running") continue;
    try {
      (await resumeRun(host, id)).moving.catch(warn);
      launched.add(id);
    } catch (error) {
      if (!(error instanceof Refused)) warn(`Run ${id} stays suspended: ${messageOf(error)}`);
    }
  }
}

/** Prints what happens to this server's runs, without their logs, and approves for `--approve`. */
async function narrate(
  cli: Cli,
  host: LocalHost,
  options: ServeOptions,
  signal: AbortSignal,
  warn: (error: unknown) => void,
): Promise<void> {
  const { control, launched } = host;
  const noLog = async () => ({ text: "", cursor: "", more: false, complete: true });
  const follower = new Follower({ ...localFeed(control), log: noLog }, lineScreen(cli.json ? cli.stderr : cli.stdout));
  const approver = new Approver(cli, {
    mode: options.approve ? "all" : "none",
    decide: ({ id }, verdict) => decide(control, { approval: id, verdict, actor: localUser(cli) }),
    onAsking() {},
    onInterrupt() {},
  });
  async function round(): Promise<void> {
    const runs = await follower.round(launched);
    await approver.review(runs);
    for (const run of runs.filter(({ status }) => hasEnded(status))) {
      launched.delete(run.id);
      follower.forget(run);
    }
    await sweepIfDue(host);
  }
  while (!signal.aborted) {
    await round().catch(warn);
    await sleep(ROUND_MS, undefined, { signal }).catch(() => {});
  }
}

export async function serve(cli: Cli, options: ServeOptions): Promise<void> {
  const warn = warnOn(cli);
  const repositories = parseRepositories(cli, options.repo);
  const names = Object.keys(repositories);
  const webhookSecret = cli.env.SLIPWAY_WEBHOOK_SECRET || undefined;
  if (names.length > 0 && webhookSecret === undefined)
    warn("SLIPWAY_WEBHOOK_SECRET is not set, so every webhook is refused");

  const notifier = inProcessNotifier(() => host.control, warn);
  const host: LocalHost = await openHost(cli, options, { repositories, notifier: () => notifier });
  const { control } = host;
  control.integrations = integrationsFromEnvironment(cli.env);
  const pushes = new PushQueue(control, {
    warn,
    serves: (repository) => names.some((name) => name.toLowerCase() === repository.toLowerCase()),
    customSteps: await localSteps(cli, control, options.registry ?? []),
    mocks: options.mock === undefined ? undefined : readMocks(cli, options.mock),
  });

  const stopping = new AbortController();
  const signal = AbortSignal.any([stopping.signal, host.broken]);
  const stopListening = onStopSignal(() => (stopping.signal.aborted ? process.exit(INTERRUPTED) : stopping.abort()));
  await pushes.recover();
  const server = await startServer(control, {
    port: options.port,
    user: localUser(cli).name,
    repositories: names,
    webhookSecret,
    pushes,
    onError: warn,
  });
  control.settings.dashboardUrl = cli.env.SLIPWAY_PUBLIC_URL?.replace(/\/$/, "") || server.url;
  const url = `${server.url}/?token=${server.token}`;
  cli.print({ url }, () => `Slipway is ready at ${url}`);
  await resumeOrphans(host, warn);
  await Promise.all([
    keepReconciling(host, { releases: true, listens: true, signal, onError: warn }),
    narrate(cli, host, options, signal, warn),
  ]);

  // The engine stops first, so that nothing new starts and waiting runs are there for the next server.
  host.engine.close();
  host.compute.shutDown("The server was stopped while the job ran");
  await host.compute.idle();
  server.close();
  await notifier.drain();
  stopListening();
  host.broken.throwIfAborted();
  cli.exitCode = INTERRUPTED;
}

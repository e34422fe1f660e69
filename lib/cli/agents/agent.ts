import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Forbidden, Invalid, messageOf } from "../../base/errors.js";
import { slipwayHome } from "../../local/home.js";
import { runTicket } from "../../runner/run-ticket.js";
import { httpRunnerService } from "../../runner/transport/http-service.js";
import { serverUrl } from "../connection/credentials.js";
import type { Cli } from "../terminal/cli.js";
import { onStopSignal } from "../terminal/signals.js";
import { AgentLink } from "./link.js";

export interface AgentOptions {
  token?: string;
  jobs: number;
}

const RETRY_MS = 2000;

/** Asks for jobs, over outbound connections only, until `draining` aborts. */
async function takeJobs(
  link: AgentLink,
  pool: { hasRoom(): boolean; start(ticket: string): void },
  draining: AbortSignal,
  say: (line: string) => void,
): Promise<void> {
  let reachable: boolean | undefined;
  while (!draining.aborted) {
    let pause = RETRY_MS;
    try {
      const { ticket, pollMs } = await link.poll(pool.hasRoom());
      if (!reachable) say(`${link.name} is online at ${link.origin}`);
      reachable = true;
      if (ticket !== null) pool.start(ticket);
      pause = ticket === null ? pollMs : 0;
    } catch (error) {
      if (error instanceof Forbidden) throw error;
      if (reachable !== false) say(`Cannot reach ${link.origin}, and trying on: ${messageOf(error)}`);
      reachable = false;
    }
    await sleep(pause, undefined, { signal: draining }).catch(() => {});
  }
}

export async function runAgent(cli: Cli, options: AgentOptions): Promise<void> {
  if (cli.server === undefined) throw new Invalid("An agent works for an installation: give --server URL");
  const home = slipwayHome(cli.env, cli.cwd);
  const link = new AgentLink(serverUrl(cli.server).origin, home);
  await link.signIn(options.token ?? (cli.env.SLIPWAY_AGENT_TOKEN || undefined));

  const say = (line: string): void => void cli.stderr.write(`${line}\n`);
  const draining = new AbortController();
  const stopping = new AbortController();
  const running = new Set<Promise<void>>();
  const machine = {
    workFolder: tmpdir(),
    cacheFolder: join(home, "cache"),
    env: cli.env,
    installToolchains: false,
    signal: stopping.signal,
  };

  function start(ticket: string): void {
    const [run, stage, number] = ticket.split(".");
    const job = `Job ${stage}.${number} of run ${run}`;
    say(`${job} starts`);
    const done: Promise<void> = runTicket(ticket, httpRunnerService(link.origin), machine)
      .then(
        () => say(`${job} has ended`),
        (error: unknown) => say(`${job} could not be reported: ${messageOf(error)}`),
      )
      .finally(() => running.delete(done));
    running.add(done);
  }

  const stopListening = onStopSignal(() => {
    if (draining.signal.aborted) return stopping.abort(new Error(`The agent ${link.name} was stopped`));
    if (running.size > 0) say("Taking no more jobs, and waiting for the running ones. Another signal stops them.");
    draining.abort();
  });
  try {
    await takeJobs(link, { hasRoom: () => running.size < options.jobs, start }, draining.signal, say);
    await link.leave().catch(() => {});
  } finally {
    await Promise.all(running);
    stopListening();
  }
  cli.print({ name: link.name }, () => `${link.name} has stopped.`);
}

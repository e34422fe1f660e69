import { expect, onTestFinished } from "vitest";
import { DAY, MINUTE } from "../../../lib/base/time.js";
import { planBlueprint, startBlueprint } from "../../../lib/control/blueprints/launch.js";
import type { Control } from "../../../lib/control/control.js";
import { readAudit } from "../../../lib/control/events/audit-search.js";
import type { Push } from "../../../lib/control/model/push.js";
import { hasEnded, type RunView } from "../../../lib/control/model/views.js";
import { decide } from "../../../lib/control/operations/decide.js";
import { findPipeline } from "../../../lib/control/pipelines/pipelines.js";
import { runTable } from "../../../lib/control/runs/runs.js";
import { viewPipeline } from "../../../lib/control/views/pipelines.js";
import { viewRun } from "../../../lib/control/views/runs.js";
import type { JobScript } from "../../support/scripted-runner.js";
import { CloudHost, type HostOptions, type SimulatedHost } from "../../support/simulated-host.js";
import { pendingApprovals } from "./pending-approvals.js";

export const REPOSITORY = "acme/shop";
export const operator = { kind: "user", name: "operator@example.com" } as const;
export const at = (stage: string, reason?: string) => ({ pipeline: "api", stage, actor: operator, reason });

/** A script in which one job fails: always, or so many times. */
export function failing(key: string, { times = Number.POSITIVE_INFINITY, stage = "" } = {}): JobScript {
  let left = times;
  return (job) =>
    job.jobKey === key && (!stage || job.stage === stage) && left-- > 0
      ? { result: { status: "failed", error: "Scripted failure" } }
      : undefined;
}

export async function launchBlueprint(control: Control, text: string, environments: string[] = []) {
  const facts = { project: "shop", source: { kind: "none" }, commit: null, path: "b.yaml", inputs: {} } as const;
  const cause = { kind: "manual", actor: operator } as const;
  const { launches } = await planBlueprint(control, { ...facts, cause, text, environments });
  const ids: string[] = [];
  for (const launch of launches) ids.push((await startBlueprint(control, launch)).id);
  return ids;
}

/** What people do with a simulated host, and what they see of it. */
export class Team<Host extends SimulatedHost = CloudHost> {
  #deliveries = 0;

  constructor(readonly host: Host) {}

  get control(): Control {
    return this.host.control;
  }

  commit(files: Record<string, string> = {}): string {
    return this.host.git.commit(REPOSITORY, files);
  }

  delivery(sha: string, more: Partial<Push> = {}): Push {
    const { message, author } = this.host.git.find(REPOSITORY, sha);
    const branch = { repository: REPOSITORY, branch: "main", defaultBranch: "main", forced: false };
    return { delivery: `d${++this.#deliveries}`, ...branch, commit: { sha, message, author }, pusher: author, ...more };
  }

  /** Delivers a webhook, and gives the id of the first run that it starts at once, if any. */
  async deliver(push: Push): Promise<string | undefined> {
    const before = new Set((await this.runs()).map(({ id }) => id));
    await this.host.enqueue(push);
    await this.host.clock.settle();
    return (await this.runs()).find(({ id }) => !before.has(id))?.id;
  }

  async push(files: Record<string, string> = {}): Promise<string> {
    return (await this.deliver(this.delivery(this.commit(files))))!;
  }

  /** Pushes, approves whatever is asked, and gives the run once it has succeeded. */
  async release(files: Record<string, string> = {}): Promise<RunView> {
    const run = await this.ended(await this.push(files), { approve: true });
    expect(run).toMatchObject({ status: "succeeded", error: null });
    return run;
  }

  /** Oldest first. */
  runs() {
    return runTable(this.control).all();
  }

  run(id: string): Promise<RunView> {
    return viewRun(this.control, id);
  }

  async stage(name: string, pipeline = "api") {
    const { stages } = await viewPipeline(this.control, await findPipeline(this.control, pipeline));
    return stages.find((stage) => stage.name === name)!;
  }

  /** Oldest first. */
  async audit(filter = {}) {
    return (await readAudit(this.control, filter, { limit: 100_000 })).events.reverse();
  }

  /** The calls that runners made in a stage, each as the revision and the job. */
  async deployed(stage: string): Promise<string[]> {
    const revisions = new Map((await this.runs()).map(({ id, revision }) => [id, revision]));
    return this.host.calls.flatMap((call) => (call.stage === stage ? `${revisions.get(call.run)} ${call.jobKey}` : []));
  }

  pass(minutes: number): Promise<void> {
    return this.host.clock.advance(minutes * MINUTE);
  }

  async until(id: string, reached: (run: RunView) => unknown, limit = DAY): Promise<RunView> {
    await this.host.clock
      .runUntil(async () => Boolean(await reached(await this.run(id))), limit)
      .catch(async (error) => {
        const { status, waiting, error: cause } = await this.run(id);
        throw new Error(`The run is ${status}: ${waiting?.reason ?? cause}`, { cause: error });
      });
    return this.run(id);
  }

  waiting(id: string): Promise<RunView> {
    return this.until(id, ({ status }) => status === "waiting");
  }

  ended(id: string, { approve = false, limit = DAY } = {}): Promise<RunView> {
    return this.until(
      id,
      async () => {
        while (approve && (await this.requests(id)).some(({ kind }) => kind !== "bake")) await this.decide(id);
        return hasEnded((await this.run(id)).status);
      },
      limit,
    );
  }

  async requests(run: string) {
    return (await pendingApprovals(this.control)).filter((approval) => approval.run === run);
  }

  /** Decides the run's pending request. */
  async decide(run: string, verdict: "approved" | "rejected" = "approved", comment?: string): Promise<void> {
    const [request] = await this.requests(run);
    await decide(this.control, { approval: request!.id, digest: request!.digest, verdict, actor: operator, comment });
    await this.host.clock.settle();
  }
}

/** A team on a host like AWS. The test fails if a handler throws. */
export function team(options?: HostOptions): Team {
  const host = new CloudHost(options);
  onTestFinished(() => expect(host.errors).toEqual([]));
  return new Team(host);
}

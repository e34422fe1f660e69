import { expect, test } from "vitest";
import type { Control } from "../../lib/control/control.js";
import { hasEnded } from "../../lib/control/model/views.js";
import { decide } from "../../lib/control/operations/decide.js";
import { activeRuns } from "../../lib/control/runs/runs.js";
import { resumeRun } from "../../lib/local/resume.js";
import { FAULTS, type Fault, once } from "../support/faults.js";
import { CloudHost, LaptopHost } from "../support/simulated-host.js";
import { pendingApprovals } from "./support/pending-approvals.js";
import { approval, pipeline, script, stage } from "./support/pipelines.js";
import { operator, Team } from "./support/team.js";

// One deployment, played once for each place at which it can go wrong. EVERY_FAULT=1 leaves no combination out.
const exhaustive = Boolean(process.env.EVERY_FAULT);
const timeout = exhaustive ? 3_600_000 : 300_000;

const files = pipeline({ stages: [stage("production")], steps: [approval(), script("Deploy")] });
const isWrite = (call: string) => /^(journal\.commit|(records|blobs)\.(put|delete))$/.test(call);

/** Does what people and GitHub do: start the server again, and repeat a request that got no answer. */
async function deploy(host: CloudHost | LaptopHost, runnerDied: () => boolean): Promise<void> {
  const t = new Team(host);
  const push = t.delivery(t.commit(files));
  let accepted = false;

  async function server(): Promise<Control> {
    if (host instanceof CloudHost) return host.invocation();
    if (host.living[0]) return host.living[0].control;
    const process = host.spawn();
    await process.pushes.recover();
    for (const { id, status } of await t.runs()) if (!hasEnded(status)) await (await resumeRun(process, id)).moving;
    return process.control;
  }

  async function attend(): Promise<void> {
    const control = await server();
    if (!accepted) await host.enqueue(push);
    accepted = true;
    for (const { id } of await pendingApprovals(t.control))
      await decide(control, { approval: id, verdict: "approved", actor: operator });
  }

  // An execution whose process died at its very last step stays in the journal until the run is deleted.
  const executions = () => (host instanceof CloudHost ? host.runningExecutions() : []);
  const atRest = async () =>
    (await t.runs()).length > 0 && (await activeRuns(t.control).all()).length + executions().length === 0;
  for (let round = 0; round < 40 && !(await atRest()); round++) {
    attend().catch(() => {});
    await t.pass(0.5);
  }
  host.close();

  const [run, ...others] = await t.runs();
  const { approvals, jobs } = await t.run(run!.id);
  const { live, inFlight, queued } = await t.stage("production");
  const events = (await t.audit()).map(({ type }) => type).sort();
  // The job of a runner that died must fail, rather than run again.
  const lost = runnerDied() && /^The runner (was lost|never started)/.test(jobs[1]!.error ?? "");
  expect({ status: run!.status, others, errors: host.errors, inFlight, queued, atRest: await atRest() }).toEqual({
    ...{ status: lost ? "failed" : "succeeded", others: [], errors: [] },
    ...{ inFlight: null, queued: [], atRest: true },
  });
  expect(approvals).toMatchObject([{ status: "approved" }]);
  expect(lost ? [0, 1] : [1]).toContain(host.calls.length);
  expect(live?.revision).toBe(lost ? undefined : 1);
  expect(events).toEqual([
    ...["approval_approved", "approval_required", "run_ended", "run_started"],
    ...(lost ? ["stage_failed", "stage_started"] : ["stage_started", "stage_succeeded"]),
  ]);
}

/** Gives how many places there were. */
async function atEach(
  Host: typeof CloudHost | typeof LaptopHost,
  counts: (call: string) => boolean,
  kindAt: (nth: number) => Fault["kind"],
) {
  for (let nth = 1; ; nth++) {
    let [seen, place] = [0, ""];
    const host = new Host();
    const fault = once({ kind: kindAt(nth), ms: 15_000 }, (call, [first]) => {
      if (!counts(call) || ++seen !== nth) return false;
      place = `${call} ${JSON.stringify(first)}`;
      return true;
    });
    host.faults = fault;
    const runnerDied = () => kindAt(nth).startsWith("die") && (Host === LaptopHost || place.startsWith("runner."));
    await deploy(host, runnerDied).catch((cause) => {
      throw new Error(`With ${kindAt(nth)} at call ${nth}, ${place}`, { cause });
    });
    if (!fault.struck) return nth - 1;
  }
}

test.each(exhaustive ? (["die-after", "die-before"] as const) : (["die-after"] as const))(
  "a laptop's process can %s every write to its journal and its stores",
  async (kind) => {
    expect(await atEach(LaptopHost, isWrite, () => kind)).toBeGreaterThan(60);
  },
  timeout,
);

test.each(exhaustive ? FAULTS.map((_, shift) => shift) : [0])(
  "on AWS every call that has an effect can go wrong (round %i)",
  async (shift) => {
    const hasEffect = (call: string) => exhaustive || !/\.(get|query|status|tree)$/.test(call);
    expect(await atEach(CloudHost, hasEffect, (nth) => FAULTS[(nth + shift) % FAULTS.length]!)).toBeGreaterThan(60);
  },
  timeout,
);

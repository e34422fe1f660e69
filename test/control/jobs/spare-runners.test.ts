import { describe, expect, onTestFinished, test } from "vitest";
import { Forbidden, Refused } from "../../../lib/base/errors.js";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import { reconcile } from "../../../lib/control/flow/reconcile.js";
import { runnerService } from "../../../lib/control/jobs/runner-service.js";
import type { Compute } from "../../../lib/control/ports.js";
import { getRun, loadPlan } from "../../../lib/control/runs/runs.js";
import { sum, usageOf } from "../../../lib/cost/usage.js";
import { mayFollow } from "../../../lib/plan/runner-sharing.js";
import { template } from "../../../lib/plan/value.js";
import type { Pass, RunnerService } from "../../../lib/step-kit/protocol.js";
import { FAULTS, once } from "../../support/faults.js";
import { CloudHost } from "../../support/simulated-host.js";
import { bake, pipeline, script, stage, terraform } from "../support/pipelines.js";
import { failing, operator, Team } from "../support/team.js";

/** Runners that prove who they are and ask for more work, as Fargate's do. A runner's proof is its handle. */
class TaskHost extends CloudHost {
  /** For each runner, the jobs that it was given. */
  readonly runners = new Map<string, string[]>();
  alive = 0;
  /** Called when a runner has been handed a ticket, before it claims it. */
  betweenJobs: (ticket: string, last: Pass) => unknown = () => {};

  constructor() {
    super();
    this.control.secrets.exists = async () => true;
    Object.assign(this.control.compute, {
      canGoOn: ({ compute }) => compute === "task",
      identities: {
        areNeededFor: () => true,
        check: async (handle, _pass, proof) => (proof === handle ? undefined : Promise.reject(new Refused("Not you"))),
      },
    } satisfies Partial<Compute>);
  }

  override async runTicket(handle: string, service: RunnerService, signal: AbortSignal): Promise<void> {
    const jobs = this.runners.get(handle) ?? [];
    this.runners.set(handle, jobs);
    let last: Pass;
    const claim = async (pass: Pass) => {
      last = pass;
      const assignment = await service.claim(pass, handle);
      jobs.push(assignment.jobKey);
      return assignment;
    };
    const proving = new Proxy(service, { get: (_, name: "claim") => (name === "claim" ? claim : service[name]) });
    this.alive++;
    try {
      await super.runTicket(handle, proving, signal);
      for (;;) {
        const next = await service.next(last!).catch(() => service.next(last));
        if (next.kind === "none") return;
        if (next.kind === "wait") await this.clock.sleep(1000, signal);
        else {
          await this.betweenJobs(next.ticket, last!);
          signal.throwIfAborted();
          await super.runTicket(next.ticket, proving, signal);
        }
      }
    } finally {
      this.alive--;
    }
  }
}

function tasks() {
  const host = new TaskHost();
  onTestFinished(() => expect(host.errors).toEqual([]));
  const t = new Team(host);
  const push = (steps: object[], more = {}) => t.push(pipeline({ stages: [stage("production", more)], steps }));
  const shares = () => [...host.runners.values()].map((jobs) => jobs.join(" ")).sort();
  return { host, t, push, shares };
}

const behind = (...names: string[]) => ({ goes_after: names });
const reading = (text: string, more = {}) => ({ params: { commands: "true", env: { VALUE: text } }, ...more });
const TOKEN = '${{ secret("TOKEN") }}';
const CHAIN = [script("A"), script("B"), script("C")];

describe("who shares a runner, in a run and in its estimate", () => {
  test.each<[string, object[], string[]]>([
    ["a chain", CHAIN, ["A B C"]],
    ["fewer secrets, then more", [script("A", reading(TOKEN)), script("B"), script("C", reading(TOKEN))], ["A B", "C"]],
    ["the same secret", [script("A", reading(TOKEN)), script("B", reading(TOKEN))], ["A B"]],
    ["Terraform's state", [script("A"), terraform(), script("C")], ["A", "infra C"]],
    ["another size", [script("A"), script("B", { params: { commands: "true", host_size: "large" } })], ["A", "B"]],
    ["a wait between", [script("A"), bake(0.1), script("B")], ["A", "B"]],
    ["a clean-up that is not needed", [script("A"), script("Page", { when: "on_failure" }), script("B")], ["A B"]],
    ["two successors at once", [script("A"), script("B", behind("A")), script("C", behind("A"))], ["A B", "C"]],
  ])("%s", async (_name, steps, expected) => {
    const { t, host, push, shares } = tasks();
    const run = await t.ended(await push(steps));
    await host.clock.advance(2000);
    expect([run.status, shares(), host.alive]).toEqual(["succeeded", expected, 0]);
    const { jobs } = usageOf(await loadPlan(t.control, await getRun(t.control, run.id)), { asks: () => false });
    expect(sum(jobs, ({ job, starts }) => (job.when ? 0 : starts))).toBe(expected.length);
  });

  test("a join gets the runner that ends last, and the other does not wait for it", async () => {
    const { t, host, push, shares } = tasks();
    host.script = ({ jobKey }) => (jobKey === "C" ? { seconds: 50 } : undefined);
    const id = await push([
      script("A"),
      script("B", behind("A")),
      script("C", behind("A")),
      script("D", behind("B", "C")),
    ]);
    await t.pass(0.5);
    expect(host.alive).toBe(1);
    await t.ended(id);
    expect(shares()).toEqual(["A B", "C D"]);
  });

  test("a sensitive output counts as a secret of those who make or read it", async () => {
    const { t, host, push, shares } = tasks();
    const outputs = { key: template({ kind: "sensitive", value: "made" }) };
    host.script = ({ jobKey }) => (jobKey === "A" ? { result: { status: "succeeded", outputs } } : undefined);
    const key = reading("${{ steps.A.key }}");
    await t.ended(await push([script("A"), script("B", key), script("C"), script("D", key)]));
    expect(shares()).toEqual(["A B C", "D"]);
  });

  test("a registry's code follows only the same build", async () => {
    const { t, push } = tasks();
    const plain = (await loadPlan(t.control, await getRun(t.control, await push(CHAIN)))).stages[0]!.jobs[0]!;
    const custom = (blob: string) => ({ ...plain, work: { ...plain.work, registry: { blob } as any } });
    const lasts = [plain, custom("other"), custom("build")];
    expect(lasts.map((last) => mayFollow(last, custom("build")))).toEqual([false, false, true]);
  });

  test("no runner goes on after a failure, or into another stage", async () => {
    const { t, host, shares } = tasks();
    host.script = failing("B", { stage: "production" });
    await t.ended(await t.push(pipeline({ steps: [script("A"), script("B"), script("Tidy", { when: "always" })] })));
    expect(shares()).toEqual(["A B", "A B Tidy", "Tidy"]);
  });
});

describe("between two jobs", () => {
  test("the runner dies: the job starts on a new one as soon as that is known", async () => {
    const { t, host, push, shares } = tasks();
    host.betweenJobs = () => host.killRunners();
    const id = await push([script("A"), script("B")]);
    await t.pass(0.25);
    await reconcile(t.control);
    const run = await t.ended(id, { limit: 20_000 });
    expect([run.status, shares()]).toEqual(["succeeded", ["A", "B"]]);
  });

  test("the runner hangs: it is stopped, and its ticket is dead", async () => {
    const { t, host, push, shares } = tasks();
    let ticket = "";
    host.betweenJobs = (given) => {
      ticket = given;
      return host.clock.sleep(150_000);
    };
    host.script = ({ jobKey }) => (jobKey === "B" ? { seconds: 100 } : undefined);
    const id = await push([script("A"), script("B")]);
    await t.until(id, ({ jobs }) => jobs[1]!.status === "running");
    const [handle] = host.runners.keys();
    await expect(runnerService(t.control).claim({ ticket, key: "late" }, handle)).rejects.toThrow(Forbidden);
    expect([(await t.ended(id)).status, shares(), host.alive]).toEqual(["succeeded", ["A", "B"], 0]);
  });

  test("a cancel arrives: the job does not start, and the runner ends", async () => {
    const { t, host, push, shares } = tasks();
    const id = await push(CHAIN);
    host.betweenJobs = () => cancelRun(t.control, id, operator);
    expect([(await t.ended(id)).status, shares(), host.alive]).toEqual(["cancelled", ["A"], 0]);
  });

  test("only the same runner gets the ticket and can claim it, and asking again gives the same", async () => {
    const { t, host, push, shares } = tasks();
    const service = runnerService(t.control);
    const seen: unknown[] = [];
    host.betweenJobs = async (ticket, last) => {
      seen.push(await service.next({ ...last, key: "other" }), ((await service.next(last)) as any).ticket === ticket);
      for (const proof of [undefined, "another task"])
        seen.push(await service.claim({ ticket, key: "other" }, proof).catch((error) => error instanceof Refused));
    };
    await t.ended(await push([script("A"), script("B")]));
    expect([seen, shares()]).toEqual([[{ kind: "none" }, true, true, true], ["A B"]]);
  });

  test("the runner dies in its second job: that job fails, and the first stays as it ended", async () => {
    const { t, host, push, shares } = tasks();
    const id = await push(CHAIN);
    await t.until(id, ({ jobs }) => jobs[1]!.status === "running");
    host.killRunners();
    const { jobs } = await t.ended(id);
    expect([jobs.map(({ status }) => status), shares()]).toEqual([["succeeded", "failed", "skipped"], ["A B"]]);
  });

  const mentions = (text: string) => (call: string, args: unknown[]) =>
    call === "records.put" && JSON.stringify(args).includes(text);
  const PLACES: [string, Parameters<typeof once>[1]][] = [
    ["the offer", mentions("spare/")],
    ["taking the runner", mentions("takenBy")],
    ["issuing the ticket", mentions('"reused":true')],
    ["the answer with the ticket", (call) => call === "runner.next"],
  ];
  test.each(PLACES)("whatever goes wrong at %s, each job runs once", async (_name, place) => {
    for (const kind of FAULTS) {
      const { t, host, push } = tasks();
      const fault = once({ kind, ms: 70_000 }, place);
      host.faults = fault;
      const { status } = await t.ended(await push([script("A"), script("B", behind("A")), script("C", behind("A"))]));
      await t.pass(3);
      const ran = host.calls.map(({ jobKey }) => jobKey).sort();
      expect([kind, fault.struck, status, ran, host.alive]).toEqual([kind, true, "succeeded", ["A", "B", "C"], 0]);
      host.close();
    }
  });
});

import { MINUTE } from "../../../lib/base/time.js";
import { approvalTable, openApprovals } from "../../../lib/control/approvals/requests.js";
import type { Run } from "../../../lib/control/model/run.js";
import { type ApprovalView, hasEnded } from "../../../lib/control/model/views.js";
import { activeRuns } from "../../../lib/control/runs/runs.js";
import type { JobCall } from "../../support/scripted-runner.js";
import { AGENT_TAG } from "../../support/simulated-host.js";
import { type Evidence, label } from "./evidence.js";
import { PLATFORM, UNGROUPED, WINDOW_OPENS_AT } from "./scenario.js";
import { REPOSITORY } from "./team.js";

/** How long a claim that was granted can be on its way to its runner. */
const IN_TRANSIT_MS = 5 * MINUTE;

/** Watches every run and every runner's call, and notes what must never happen. */
export class Invariants {
  readonly #runs = new Map<string, Run>();
  readonly #approvals = new Map<string, ApprovalView>();

  constructor(private readonly evidence: Evidence) {
    evidence.host.records.onWrite(({ partition, sort, row }) => {
      const data = (row?.value as { data: any } | undefined)?.data;
      if (data && partition === "runs") this.#runWritten(data);
      if (data && partition === "approvals") this.#approvals.set(sort, data);
    });
    evidence.host.onCall = (call) => this.#called(call, this.#runs.get(call.run)!);
  }

  #demand(holds: unknown, run: Run, rule: string, detail?: string | null): void {
    if (!holds) this.evidence.demand(false, rule, detail ? `${label(run)}, ${detail}` : label(run));
  }

  #runWritten(run: Run): void {
    const before = this.#runs.get(run.id);
    this.#runs.set(run.id, run);
    if (before) this.#demand(!hasEnded(before.status), run, "Changed after its end");
  }

  #called(call: JobCall, run: Run): void {
    const { calls, clock } = this.evidence.host;
    const repeated = calls.some(({ jobId, phase }) => jobId === call.jobId && phase === call.phase);
    this.#demand(
      call.phase === "poll" || !repeated,
      run,
      "Repeated a job's work",
      `the ${call.phase} of ${call.jobKey}`,
    );
    const cancelledAt = this.evidence.deeds.cancels.get(run.id) ?? Number.POSITIVE_INFINITY;
    this.#demand(call.phase === "abort" || clock.now() < cancelledAt + IN_TRANSIT_MS, run, "Went on after its cancel");
    if (run.name === "api") this.#checkReview(run);
    if (run.kind === "pipeline" ? call.stage === null : call.name === UNGROUPED) return;

    const here = calls.filter(({ name, stage }) => name === call.name && stage === call.stage);
    const rival = here.find((other) => other.run !== run.id && other.endedAt === undefined);
    const beside = `beside ${rival?.run}${rival?.placement.tags.includes(AGENT_TAG) ? " on an agent" : ""}`;
    this.#demand(!rival, run, `Two runs worked in one ${call.stage === null ? "group" : "stage"}`, beside);
    if (run.name !== "api") return;
    const interleaved = here.some((other) => other.run === run.id) && here.at(-1)?.run !== run.id;
    this.#demand(!interleaved, run, "Went on after another run had been in its stage", call.stage);
    this.#checkApprovals(call, run);
    if (run.cause.kind !== "rollback") this.#checkPromotion(call, run);
  }

  #checkReview(run: Run): void {
    const definitionOf = (sha: string | undefined) => this.evidence.deeds.definitions.get(sha ?? "");
    const reviewed = [...this.#approvals.values()].filter(({ kind }) => kind === "definition");
    const first = [...this.#runs.values()].filter(({ name, machines }) => name === "api" && machines);
    const accepted = [
      first.toSorted((a, b) => a.revision! - b.revision!)[0],
      ...reviewed.filter(({ status }) => status === "approved"),
    ].map((thing) => definitionOf(thing?.commit?.sha));
    this.#demand(accepted.includes(definitionOf(run.commit?.sha)), run, "Ran a definition that nobody approved");
    const rejected = reviewed.some((review) => review.run === run.id && review.status === "rejected");
    this.#demand(!rejected, run, "Ran although its definition was rejected");
  }

  #checkApprovals(call: JobCall, run: Run): void {
    const approved = (kind: string, id = run.id): boolean => {
      const { cause } = this.#runs.get(id)!;
      const own = [...this.#approvals.values()].filter((one) => one.run === id && one.stage === call.stage);
      const keepsResults = cause.kind === "rerun" || (cause.kind === "rollback" && kind === "manual");
      return (
        own.some((one) => one.kind === kind && one.status === "approved") || (keepsResults && approved(kind, cause.of))
      );
    };
    if (call.phase === "approved") this.#demand(approved("terraform"), run, "Applied a plan that nobody approved");
    if (call.stage !== "staging" && call.jobKey === "Deploy")
      this.#demand(approved("manual"), run, "Deployed to production before its approval");
  }

  #checkPromotion(call: JobCall, run: Run): void {
    const { heads, bypasses } = this.evidence.deeds;
    // Only what the stage holds keeps an older revision out: not what changed nothing, or has been rolled back.
    const changers = this.evidence.world.now.in(call.stage!).map((change) => this.#runs.get(change.run)!);
    const held = changers.slice(
      Math.max(
        changers.findLastIndex(({ cause }) => cause.kind === "rollback"),
        0,
      ),
    );
    for (const other of new Set(held)) {
      const older = heads.lastIndexOf(run.commit!.sha) < heads.indexOf(other.commit!.sha);
      const detail = `${call.stage} from ${other.revision}`;
      this.#demand(other.revision! <= run.revision! && !older, run, "Took a stage backwards", detail);
    }
    const letThrough = run.cause.kind === "roll-forward" || bypasses.some((bypass) => bypass.run === run.id);
    if (this.evidence.monorepo && !letThrough) this.#checkPlatform(call, run);
    if (call.stage === "staging") return;
    const isOpen = call.stage !== "production" || call.startedAt >= WINDOW_OPENS_AT;
    this.#demand(letThrough || isOpen, run, "Deployed outside the window");
    const staging = run.stages.find(({ name }) => name === "staging")!;
    this.#demand(staging.status === "succeeded" || staging.omitted, run, "Was promoted without passing staging");
  }

  /** A pushed commit needs the platform as it is in that commit, or a later one. One deployed by hand needs some. */
  #checkPlatform({ stage }: JobCall, run: Run): void {
    const { host, deeds, platformDeployed } = this.evidence;
    const origin = (one: Run): Run => (one.cause.of ? origin(this.#runs.get(one.cause.of)!) : one);
    const baseOf = (sha: string) => host.git.find(REPOSITORY, sha).files["base/main"];
    const own = run.commit!.sha;
    const fits = (sha: string) =>
      origin(run).cause.kind !== "push" ||
      baseOf(sha) === baseOf(own) ||
      deeds.heads.lastIndexOf(sha) >= deeds.heads.indexOf(own);
    const isThere = platformDeployed.some((one) => one.stage === stage && fits(one.sha));
    this.#demand(isThere, run, `Went ahead of its ${PLATFORM}`, stage);
  }

  /** After a quiet spell: each run has ended, or says what it waits for, and that is true. */
  async checkBlockersAreNamed(): Promise<void> {
    for (const run of this.#runs.values()) {
      if (hasEnded(run.status)) continue;
      const { waiting, jobs, approvals } = await this.evidence.team.run(run.id);
      const working = jobs.some(({ status, error }) => status === "running" || /\bagent\b/.test(error ?? ""));
      this.#demand(working || (waiting?.reason && waiting.since), run, "Does not say why it stands still", run.status);
      const ahead = this.#runs.get(/behind.*run ([\w-]+)/.exec(waiting?.reason ?? "")?.[1] ?? "");
      this.#demand(!ahead || !hasEnded(ahead.status), run, "Is queued behind a run that has ended");
      const undecided = approvals.some(({ status }) => status === "pending");
      if (waiting?.reason.startsWith("Waiting for approval"))
        this.#demand(undecided, run, "Waits for a decision that was made");
    }
  }

  /** Once every run has ended. */
  async checkNothingIsLeftOrLost(): Promise<void> {
    const { evidence } = this;
    const { host, team, deeds } = evidence;
    const { control } = host;
    for (const { id } of await activeRuns(control).all()) evidence.demand(false, "A run stays active", id);
    for (const request of await openApprovals(control).all())
      evidence.demand(false, "A request stays open", JSON.stringify(request));
    // An execution whose process died in its last step stays in the journal, suspended, until its run is deleted.
    for (const execution of host.runningExecutions())
      evidence.demand((await control.engine.status(execution)) === "suspended", "An execution goes on", execution.name);

    const events = await team.audit();
    for (const { approval, verdict } of deeds.decisions) {
      const { status, run: id } = (await approvalTable(control).get(approval))!;
      const run = this.#runs.get(id)!;
      const audited = events.filter((event) => event.approval === approval && event.type === `approval_${verdict}`);
      this.#demand(status === verdict && audited.length === 1, run, "Lost a decision", approval);
      this.#demand(verdict === "approved" || run.status !== "succeeded", run, "Ignored a rejection");
    }
    for (const run of this.#runs.values()) {
      const own = events.filter((event) => event.run === run.id);
      this.#checkEnded(run, own);
      if (run.kind === "blueprint" && !evidence.faulty) await this.#checkAgentWasTrusted(run);
    }

    const pipelineRuns = [...this.#runs.values()].filter(({ name }) => name === "api");
    const newest = pipelineRuns.toSorted((a, b) => b.revision! - a.revision!)[0];
    evidence.demand(
      newest?.commit?.sha === deeds.heads.at(-1),
      "The newest revision is not the branch's head",
      `${newest?.id}`,
    );
  }

  /** The agent never fails, so with no faults its silence can only be the server's absence. */
  async #checkAgentWasTrusted(run: Run): Promise<void> {
    const lost = (await this.evidence.team.run(run.id)).jobs.find(({ error }) => /agent.* lost/.test(error ?? ""));
    this.#demand(!lost, run, "A healthy agent was given up", lost?.error);
  }

  #checkEnded(run: Run, events: { type: string; stage?: string }[]): void {
    const { host, deeds, processesDie } = this.evidence;
    const count = (type: string, stage?: string) =>
      events.filter((event) => event.type === type && (!stage || event.stage === stage)).length;
    this.#demand(run.status === "succeeded" || run.error, run, "Does not say why it ended", run.status);
    this.#demand(count(run.machines ? "run_ended" : "synthesis_failed") === 1, run, "Has not one audited end");
    if (deeds.cancels.has(run.id) && run.cancellation?.actor.kind === "user")
      this.#demand(
        events.filter(({ type, stage }) => type === "run_cancel_requested" && !stage).length === 1,
        run,
        "Has not one audited cancel",
      );
    if (run.kind === "pipeline" && run.cause.kind === "rollback")
      this.#demand(count("stage_rolled_back") + count("stage_auto_rolled_back") === 1, run, "Was not audited once");

    for (const { name, status } of run.stages) {
      if (name === null) continue;
      this.#demand(count("stage_started", name) <= 1, run, "Is audited as entering a stage twice", name);
      const { wave, cancellation } = run.stages.find((stage) => stage.name === name)!;
      const deployed = host.calls.some((call) => call.run === run.id && call.stage === name);
      const cutShort =
        run.status === "superseded" &&
        deployed &&
        status === "cancelled" &&
        (!wave || (cancellation ?? run.cancellation)?.outcome === "superseded");
      const excused = processesDie || deeds.superseded.has(run.id);
      this.#demand(!cutShort || excused, run, "Was superseded in the middle of a stage", name);
    }
  }
}

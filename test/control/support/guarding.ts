import { isoTime, MINUTE } from "../../../lib/base/time.js";
import type { Control } from "../../../lib/control/control.js";
import type { Run } from "../../../lib/control/model/run.js";
import { decide } from "../../../lib/control/operations/decide.js";
import { freeze, protect, unfreeze, unprotect } from "../../../lib/control/operations/protection.js";
import { bypassBlockers, rollForward } from "../../../lib/control/operations/stages.js";
import { listProtections } from "../../../lib/control/protection/rules.js";
import type { JobCall } from "../../support/scripted-runner.js";
import { type Evidence, label } from "./evidence.js";
import { pendingApprovals } from "./pending-approvals.js";
import { type Action, isOpen, type People } from "./people.js";
import { at } from "./team.js";

const admin = { kind: "user", name: "admin" } as const;
const APPROVERS = ["ann", "bob", "cy"];
const COVERAGES = { production: { stage: "prod*" }, live: { environment: "live" } };
type Guarded = keyof typeof COVERAGES;

/** Surely in force from `from` to `to`: the admin had been told that it was set, and had not asked to lift it. */
interface Span {
  place: Guarded;
  from: number;
  to: number;
}

const contentOf = ({ revision, release, id }: Run): string => `${revision ?? release ?? id}`;

/** Judges each run that works in a place by what people did and were told, and by no rule, request or verdict on record. */
export class GuardTruth {
  readonly protections: Span[] = [];
  readonly freezes: Span[] = [];
  /** As `CONTENT PLACE NAME`, answered or not. */
  readonly approvals = new Set<string>();
  /** What an admin has asked to let through: a run's id, or `forward REVISION`. */
  readonly passes = new Set<string>();
  readonly #runs = new Map<string, Run>();
  readonly #entries = new Map<string, number>();

  constructor(private readonly evidence: Evidence) {
    const { host } = evidence;
    host.records.onWrite(({ partition, row }) => {
      if (partition !== "runs" || !row) return;
      const run = (row.value as any).data as Run;
      this.#runs.set(run.id, run);
      const entered = run.admitted ? [run.environment, ...run.stages.map((one) => one.startedAt && one.name)] : [];
      for (const key of entered.map((place) => `${run.id} ${place}`))
        if (!this.#entries.has(key)) this.#entries.set(key, host.clock.now());
    });
    const { onCall } = host;
    host.onCall = (call) => {
      onCall(call);
      this.#called(call, this.run(call.run));
    };
  }

  run(id: string): Run {
    return this.#runs.get(id)!;
  }

  #called(call: JobCall, run: Run): void {
    const { evidence } = this;
    const place = call.stage ?? run.environment;
    const entry = this.#entries.get(`${run.id} ${place}`);
    if (entry === undefined || (run.rollback && run.kind === "pipeline")) return;
    const binds = (span: Span) => span.place === place && span.from + evidence.slack < entry && entry < span.to;
    const about = `${label(run)} in ${place}`;
    const restoresSuccess =
      run.restores &&
      evidence.host.calls.some((other) => {
        const { release, environment } = this.run(other.run);
        return release === run.restores?.id && environment === place;
      });
    const approvals = APPROVERS.filter((name) => this.approvals.has(`${contentOf(run)} ${place} ${name}`));
    if (this.protections.some(binds) && !restoresSuccess)
      evidence.demand(approvals.length >= 2, "Entered a protected place without its approvals", about);
    const isLetThrough =
      this.passes.has(run.cause.kind === "roll-forward" ? `forward ${run.revision}` : "") || this.passes.has(run.id);
    if (this.freezes.some(binds)) evidence.demand(run.rollback || isLetThrough, "Entered a frozen place", about);

    const verdicts = evidence.deeds.verdicts.filter(({ sha }) => run.kind === "pipeline" && sha === run.commit?.sha);
    for (const [index, { verdict, stage, title, answeredAt = entry }] of verdicts.entries()) {
      if (verdict !== "rejected" || stage !== "staging" || place !== "production") continue;
      const isLifted = verdicts
        .slice(index)
        .some(
          (later) =>
            later.verdict === "approved" &&
            (later.kind === "rejection" || (later.title === title && later.stage === stage)),
        );
      evidence.demand(isLifted || answeredAt + evidence.slack >= entry, "Carried a rejected commit on", about);
    }
  }
}

/** What admins do to guard production, and what its approvers and others answer. */
export function guardActions(people: People, truth: GuardTruth) {
  const { host, random } = people;
  const { deeds } = people.evidence;
  /** Counts the orders to lift, since one that overlaps an order to set leaves the outcome open. */
  const lifts = { begun: 0, ended: 0 };
  let freezes = 0;
  const names = new Set<string>();

  async function set(spans: Span[], span: Omit<Span, "from">, order: () => Promise<unknown>): Promise<void> {
    const { ended } = lifts;
    await order();
    if (lifts.begun === ended) spans.push({ ...span, from: host.clock.now() });
  }

  async function lift(spans: Span[], orders: () => Promise<unknown>): Promise<void> {
    lifts.begun++;
    for (const span of spans) span.to = Math.min(span.to, host.clock.now());
    await orders().finally(() => lifts.ended++);
  }

  return {
    async protect(control: Control) {
      for (const place of ["production", "live"] as const) {
        const order = { ...COVERAGES[place], approvers: APPROVERS, minApprovals: 2, notAuthor: false };
        await set(truth.protections, { place, to: Number.POSITIVE_INFINITY }, () => protect(control, order, admin));
      }
    },
    unprotect: (control) =>
      lift(truth.protections, async () => {
        for (const { id } of await listProtections(host.control)) await unprotect(control, id, admin);
      }),
    async freeze(control) {
      const [place, name] = [people.pick(["production", "live"] as const)!, `freeze-${++freezes}`];
      const to = host.clock.now() + people.pick([5, 12, 600])! * MINUTE;
      names.add(name);
      const order = { ...COVERAGES[place], name, reason: "Closed", until: isoTime(to) };
      await set(truth.freezes, { place, to }, () => freeze(control, order, admin));
    },
    unfreeze: (control) =>
      lift(truth.freezes, async () => {
        // One that is gone already is refused, and one whose order failed is tried again next time.
        await Promise.allSettled([...names].map((name) => unfreeze(control, name, admin)));
      }),
    /** Anyone tries, also twice and under another spelling. */
    async vote(control) {
      for (const { id, run, stage, rules } of await pendingApprovals(host.control)) {
        for (const name of rules ? [0, 1, 2].map(() => people.pick([...APPROVERS, "ANN", "eve"])!) : []) {
          if (random() < 0.3) continue;
          truth.approvals.add(`${contentOf(truth.run(run))} ${stage} ${name.toLowerCase()}`);
          const request = (await pendingApprovals(host.control)).find((pending) => pending.id === id);
          const verdict = random() < 0.06 ? "rejected" : "approved";
          if (request) deeds.noteVerdict(request, verdict);
          people.background(() => decide(control, { approval: id, verdict, actor: { kind: "user", name } }));
        }
      }
    },
    adminBypass: (control) =>
      people.withRun(isOpen, ({ id }) => {
        truth.passes.add(id);
        deeds.bypasses.push({ run: id });
        return bypassBlockers(control, id, admin, "urgent", undefined, true);
      }),
    adminRollForward: (control) =>
      people.withRun(
        (run) => run.kind === "pipeline",
        ({ revision = 1 }) => {
          truth.passes.add(`forward ${revision}`);
          return rollForward(control, { ...at("production"), actor: admin, revision, isAdmin: true });
        },
      ),
  } satisfies Record<string, Action>;
}

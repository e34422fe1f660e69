import { MINUTE } from "../../../lib/base/time.js";
import type { ApprovalView, RunSummary, StageProgress } from "../../../lib/control/model/views.js";
import { LaptopHost, type SimulatedHost } from "../../support/simulated-host.js";
import { Observer } from "./observer.js";
import { Team } from "./team.js";
import { World } from "./world.js";

/** How long an operation can be under way, or go on taking effect, where calls are slow or fail. */
export const RACE_MS = 3 * MINUTE;

/** What the people in a simulation did, and were told had been done. */
export class Deeds {
  /** The branch's head, each time that it moved. */
  readonly heads: string[] = [];
  /** By commit: which version of the pipeline's definition it holds. */
  readonly definitions = new Map<string, string>();
  readonly decisions: { approval: string; verdict: string }[] = [];
  /** By run: when its cancel was acknowledged. */
  readonly cancels = new Map<string, number>();
  /** The requests to let a run through blockers. One with no answer may take effect at any time. */
  readonly bypasses: { run: string; answeredAt?: number }[] = [];
  /** The runs that were asked out of the way, and the releases that were approved, answered or not. */
  readonly superseded = new Set<string>();
  readonly approvedReleases = new Set<string>();
  /** Every verdict that someone set out to give, in order. `answeredAt` is when they were told that it stands. */
  readonly verdicts: (Pick<ApprovalView, "kind" | "stage" | "title"> & {
    sha?: string;
    verdict: string;
    answeredAt?: number;
  })[] = [];

  noteVerdict({ kind, stage, title, commit }: ApprovalView, verdict: string): Deeds["verdicts"][number] {
    const noted = { kind, stage, title, sha: commit?.sha, verdict };
    this.verdicts.push(noted);
    return noted;
  }
}

/** What the checks judge by, and what they have found. */
export class Evidence {
  readonly team: Team<SimulatedHost>;
  readonly world: World;
  readonly observer: Observer;
  readonly deeds = new Deeds();
  /** The runs, each with a stage, whose Terraform asked to apply there. */
  readonly askedToApply = new Set<string>();
  /** What the platform's jobs have finished deploying. */
  readonly platformDeployed: { stage: string; sha: string }[] = [];
  /** Whether calls have been made to go wrong. */
  faulty = false;
  /** By text, so that what stays wrong for a while is told once. */
  readonly #violations = new Map<string, number>();

  constructor(
    readonly host: SimulatedHost,
    readonly monorepo = false,
  ) {
    this.team = new Team(host);
    this.world = new World(host.clock);
    this.observer = new Observer(host, this.world);
  }

  get violations(): string[] {
    return [...this.#violations].map(([text, time]) => `${new Date(time).toISOString().slice(11, 19)} ${text}`);
  }

  /** `rule` never varies, so that a search can count it. */
  demand(holds: unknown, rule: string, about: string): void {
    const text = `${rule}: ${about}`;
    if (!holds && !this.#violations.has(text)) this.#violations.set(text, this.host.clock.now());
  }

  get processesDie(): boolean {
    return this.host instanceof LaptopHost;
  }

  /** A death leaves runs suspended, and frees what they hold. */
  diedBetween(from: number, to: number): boolean {
    return this.host instanceof LaptopHost && this.host.deaths.some((time) => time >= from && time <= to);
  }

  /** Things that happen closer together than this have no order. */
  get slack(): number {
    return this.faulty || this.processesDie ? RACE_MS : 0;
  }
}

export const label = ({
  id,
  cause,
  revision,
  name,
}: Pick<RunSummary, "id" | "cause" | "name"> & { revision?: unknown }) =>
  `${cause.kind} of ${revision ? `revision ${revision}` : name} (${id})`;

/** A time that has not come is later than any other. */
export const timeOf = (iso: string | null | undefined): number => (iso ? Date.parse(iso) : Number.POSITIVE_INFINITY);

export const progressIn = (run: RunSummary, stage: string | null): StageProgress | undefined =>
  run.stages.find(({ name }) => name === stage);

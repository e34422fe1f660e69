import { evaluate, type Value } from "../../../lib/plan/value.js";
import type { Assignment } from "../../../lib/step-kit/protocol.js";
import type { Effect } from "../../support/scripted-runner.js";

// What stages and environments really serve. Only scripted jobs write here, from their assignments alone.

/** What one job did to the component of its name. */
export interface Change {
  /** A stage's name, or `environmentPlace`. */
  place: string;
  job: string;
  /** A pipeline's revision, or a release's build. */
  version: number;
  run: string;
  at: number;
  finishedAt?: number;
  /** For Terraform: the revisions whose plan found nothing to change afterwards. */
  alsoFits: number[];
}

export const environmentPlace = (blueprint: string, environment: string | null) => `${blueprint}/${environment}`;

/** The world at one moment. */
export class Served {
  /** `changes` are in the order in which they began. */
  constructor(readonly changes: readonly Change[] = []) {}

  in(place: string): Change[] {
    return this.changes.filter((change) => change.place === place);
  }

  by(run: string, place: string): Change[] {
    return this.changes.filter((change) => change.run === run && change.place === place);
  }

  component(place: string, job: string): Change | undefined {
    return this.changes.findLast((change) => change.place === place && change.job === job);
  }

  finished(run: string, place: string, job: string): boolean {
    return this.by(run, place).some((change) => change.job === job && change.finishedAt !== undefined);
  }

  /** Says how the place differs from serving this version with all these components, if it does. */
  differs(place: string, jobs: string[], version: number): string | undefined {
    for (const job of jobs) {
      const change = this.component(place, job);
      if (change === undefined) return `${job} has never run`;
      if (change.finishedAt === undefined) return `${job} is half way to ${change.version}`;
      if (change.version !== version && !change.alsoFits.includes(version)) return `${job} serves ${change.version}`;
    }
    return undefined;
  }
}

/** Where a job deploys, and what. Undefined for one that is told neither, such as a build. */
export function orderOf({ work, name, stage }: Assignment): Pick<Change, "place" | "version"> | undefined {
  const written: Value | undefined =
    work.kind === "shell" ? work.steps[0]?.run : (work.params.commands ?? work.params.variables);
  const version = /version=(\d+)/.exec(JSON.stringify(written ? evaluate(written, () => "") : ""))?.[1];
  if (version === undefined) return undefined;
  return { place: work.kind === "shell" ? environmentPlace(name, work.env.PLACE!) : stage!, version: Number(version) };
}

export class World {
  /** Replaced at each change, so that whoever keeps it keeps that moment. */
  now = new Served();
  onChange: () => void = () => {};

  constructor(private readonly clock: { now(): number }) {}

  /** A step that polls begins its change in one call and finishes it in another. */
  change(assignment: Assignment): Effect {
    const { run, jobKey: job, phase } = assignment;
    const { place, version } = orderOf(assignment)!;
    return {
      begin: () => {
        if (phase === "poll") return;
        this.#set([...this.now.changes, { place, job, version, run, at: this.clock.now(), alsoFits: [] }]);
      },
      finish: () => {
        const begun = this.now.by(run, place).findLast((change) => change.job === job);
        this.#amend(begun!, { finishedAt: this.clock.now() });
      },
    };
  }

  /** A Terraform plan that finds nothing to do. Undefined where the resources are missing or half made. */
  emptyPlan(assignment: Assignment): Effect | undefined {
    const { place, version } = orderOf(assignment)!;
    const applied = this.now.component(place, assignment.jobKey);
    if (applied?.finishedAt === undefined) return undefined;
    return { begin: () => this.#amend(applied, { alsoFits: [...applied.alsoFits, version] }) };
  }

  #amend(change: Change, patch: Partial<Change>): void {
    this.#set(this.now.changes.map((other) => (other === change ? { ...change, ...patch } : other)));
  }

  #set(changes: Change[]): void {
    this.now = new Served(changes);
    this.onChange();
  }
}

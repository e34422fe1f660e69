import { expect } from "vitest";
import { MINUTE, SECOND } from "../../../lib/base/time.js";
import { activeReleases } from "../../../lib/control/releases/store.js";
import { activeRuns } from "../../../lib/control/runs/runs.js";
import type { Assignment } from "../../../lib/step-kit/protocol.js";
import { randomFrom } from "../../machine/support.js";
import { FAULTS, type Fault } from "../../support/faults.js";
import { CloudHost, LaptopHost } from "../../support/simulated-host.js";
import { startAgent } from "./agent.js";
import { Evidence } from "./evidence.js";
import { GuardTruth, guardActions } from "./guarding.js";
import { Invariants } from "./invariants.js";
import { operationActions } from "./operations.js";
import { isOpen, People } from "./people.js";
import { PipelineTruth } from "./pipeline-truth.js";
import { pushActions } from "./pushes.js";
import { ReleaseTruth } from "./release-truth.js";
import { releaseActions, setUpProject } from "./releasing.js";
import { START, scriptJob } from "./scenario.js";

type Actions = ReturnType<typeof pushActions> &
  ReturnType<typeof operationActions> &
  ReturnType<typeof releaseActions> &
  ReturnType<typeof guardActions>;
type Deck = Partial<Record<keyof Actions, number>>;

/** How often each action is drawn. A seed plays one deck, since a rare meeting needs many actions of a few kinds. */
const DECKS: Deck[] = [
  // An ordinary day.
  {
    ...{ push: 14, forcePush: 2, redeliver: 4, deploy: 1, approveAll: 22, decide: 5, cancel: 3, supersede: 2 },
    ...{ bypass: 3, rerun: 3, rollBack: 2, rollForward: 1, stop: 2, clearAll: 8, alarm: 3, crash: 4, resume: 6 },
    ...{ blueprint: 5, release: 2, approveReleases: 1 },
  },
  // An incident.
  {
    ...{ push: 12, approveAll: 26, decide: 3, cancel: 3, bypass: 6, rerun: 1, retry: 4, rollBack: 8, rollForward: 6 },
    ...{ tryAgain: 8, clearAll: 8, alarm: 4, crash: 2, resume: 4 },
  },
  // A day of releases.
  {
    ...{ release: 12, hotfix: 10, redeploy: 2, approveReleases: 6, cancelRelease: 2, cancel: 1, rerun: 1, retry: 5 },
    ...{ blueprint: 3, crash: 3, resume: 6 },
  },
];

/** Every operation, against rules that come and go. */
export const GUARDED: Deck = {
  ...{ protect: 3, unprotect: 1, freeze: 5, unfreeze: 3, vote: 20, adminBypass: 2, adminRollForward: 1 },
  ...{ push: 10, forcePush: 1, redeliver: 1, deploy: 2, approveAll: 18, decide: 4, cancel: 1, supersede: 1, bypass: 5 },
  ...{ rerun: 2, retry: 3, tryAgain: 1, rollBack: 2, rollForward: 7, stop: 1, clearAll: 4, crash: 1, resume: 3 },
  ...{ release: 7, hotfix: 1, redeploy: 1, approveReleases: 1, cancelRelease: 1 },
};

/** A team that pushes, releases, decides and operates at random, with all its invariants watched. */
export class Simulation {
  readonly host: CloudHost | LaptopHost;
  readonly random: () => number;
  /** Whether jobs fail. */
  #stormy = true;
  readonly #deck: Deck;
  readonly #evidence: Evidence;
  readonly #invariants: Invariants;
  readonly #pipeline: PipelineTruth;
  readonly #releases: ReleaseTruth;
  readonly #people: People;
  readonly #actions: Actions;

  constructor(seed: number, kind: "cloud" | "laptop", monorepo = false, deck = DECKS[seed % DECKS.length]!) {
    // Neighbouring seeds would otherwise begin alike.
    this.random = randomFrom(Math.imul(seed + 1, 2654435761));
    this.#deck = monorepo && deck.push ? { ...deck, rollBackWave: 3, mendPlatform: 5 } : deck;
    const options = {
      start: START,
      script: (job: Assignment) => scriptJob(job, this.#evidence, this.random, this.#stormy),
    };
    this.host = kind === "cloud" ? new CloudHost(options) : new LaptopHost(options);
    this.#evidence = new Evidence(this.host, monorepo);
    this.#invariants = new Invariants(this.#evidence);
    this.#pipeline = new PipelineTruth(this.#evidence);
    this.#releases = new ReleaseTruth(this.#evidence);
    this.#people = new People(this.#evidence, this.host, this.random);
    this.#actions = {
      ...pushActions(this.#people),
      ...guardActions(this.#people, new GuardTruth(this.#evidence)),
      ...operationActions(this.#people, this.#pipeline),
      ...releaseActions(this.#people, this.#releases),
    };
  }

  /** Each call through a port, and each journal write, goes wrong with this chance. */
  injectFaults(chance: number, kinds: readonly Fault["kind"][] = FAULTS): void {
    this.#evidence.faulty = true;
    this.host.faults = () => {
      if (this.random() >= chance) return undefined;
      const kind = this.#people.pick(kinds)!;
      // On a laptop, one death takes every run with it, and would leave little else to happen.
      if (kind.startsWith("die") && this.host instanceof LaptopHost && this.random() < 0.8) return undefined;
      return { kind, ms: Math.round(this.random() ** 3 * MINUTE) };
    };
  }

  /** Starts so many actions, often at the same moment, and waits for none. */
  async play(actions: number): Promise<void> {
    await setUpProject(this.host.control);
    await startAgent(this.host, "rack");
    const cards = Object.entries(this.#deck).flatMap(([name, weight]) => Array(weight).fill(name));
    if (this.#deck.protect) this.act("protect");
    this.act("push");
    for (let turn = 0; turn < actions; turn++) {
      if (this.random() < 0.75) await this.host.clock.advance(Math.round(this.random() ** 2 * 150) * SECOND);
      this.act(this.#people.pick(cards));
      if (this.host instanceof LaptopHost && this.random() < 0.02) await this.#switchOff(this.host);
    }
  }

  act(name: keyof Actions): void {
    this.#people.start(this.#actions[name]);
  }

  /** Calms down, lifts every block, approves every request, and checks all that must then hold. */
  async finish(): Promise<void> {
    const { host } = this;
    const { team, observer } = this.#evidence;
    this.#stormy = false;
    host.faults = undefined;
    for (const _ of [1, 2, 3]) {
      this.act("resume");
      await team.pass(4);
    }
    await host.clock.runUntil(() => this.#people.underWay === 0);
    await this.#invariants.checkBlockersAreNamed();

    host.alarms.clear();
    if (this.#deck.protect) for (const name of ["unprotect", "unfreeze"] as const) this.act(name);
    await this.#drain();
    // What a dead launch has left is only cleared away after a while.
    if ((await activeRuns(host.control).all()).length > 0) await team.pass(35);
    // A group whose lock was left behind would keep these waiting.
    if (this.#deck.blueprint) this.act("probeGroups");
    await team.pass(1);
    await this.#drain();
    await team.pass(2);
    await observer.inTurn(() => {});

    const unfinished = (await team.runs()).filter(isOpen);
    for (const { id, status, waiting } of unfinished)
      this.#evidence.demand(false, "A run never ends", `${id} is ${status}: ${waiting?.reason}`);
    if (unfinished.length === 0) {
      await this.#invariants.checkNothingIsLeftOrLost();
      await this.#pipeline.checkSettled();
      this.#releases.checkSettled();
    }
    host.close();
    const found = [...this.#evidence.violations, ...host.errors.map((error) => (error as Error).stack ?? error)];
    if (found.length > 0) expect.fail(`The simulation found:\n${found.join("\n")}`);
  }

  /** For longer than the silence limit. The agent works on. */
  async #switchOff(host: LaptopHost): Promise<void> {
    await host.clock.settle();
    for (const { life } of host.living) life.kill();
    await host.clock.advance(4 * MINUTE);
    this.act("resume");
  }

  async #drain(): Promise<void> {
    const { team } = this.#evidence;
    const busy = async () =>
      (await team.runs()).some(isOpen) || (await activeReleases(this.host.control).all()).length > 0;
    for (let minutes = 0; (await busy()) && minutes < 180; minutes++) {
      for (const name of ["approveAll", "approveReleases", "clearAll", "resume", "mendPlatform"] as const)
        this.act(name);
      // Lifting a rejection takes the approvers of the rule that was in force, even if that rule is gone.
      if (this.#deck.vote) this.act("vote");
      await team.pass(1);
    }
  }
}

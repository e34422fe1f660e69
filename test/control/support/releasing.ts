import { saveBlueprint } from "../../../lib/control/blueprints/blueprints.js";
import { planBlueprint, startBlueprint } from "../../../lib/control/blueprints/launch.js";
import type { Control } from "../../../lib/control/control.js";
import { SYSTEM } from "../../../lib/control/model/event.js";
import type { RollbackPolicy } from "../../../lib/control/model/release.js";
import { cancelRelease, decideRelease } from "../../../lib/control/operations/releases.js";
import { createRelease, type ReleaseOrder, repeatOrder } from "../../../lib/control/releases/create.js";
import { getRelease } from "../../../lib/control/releases/store.js";
import { saveProject } from "../../../lib/control/settings/projects.js";
import { setVariable } from "../../../lib/control/settings/variables.js";
import { AGENT_TAG } from "../../support/simulated-host.js";
import type { Action, People } from "./people.js";
import { blueprint } from "./pipelines.js";
import type { ReleaseTruth, SeenRelease } from "./release-truth.js";
import { ENVIRONMENTS, GROUPED, PROJECT, releaseBlueprint, UNGROUPED } from "./scenario.js";
import { launchBlueprint, operator } from "./team.js";

export async function setUpProject(control: Control): Promise<void> {
  await saveProject(control, { name: PROJECT, environments: ENVIRONMENTS }, operator);
  // This is how a job learns where it runs.
  for (const environment of ENVIRONMENTS) {
    await setVariable(control, { kind: "environment", project: PROJECT, environment }, "PLACE", environment, SYSTEM);
  }
  for (const name of [GROUPED, UNGROUPED])
    await saveBlueprint(control, { project: PROJECT, name, text: releaseBlueprint(name) }, operator);
}

/** What people do with blueprints and releases. */
export function releaseActions(people: People, truth: ReleaseTruth) {
  const { random } = people;
  const { deeds } = people.evidence;
  let builds = 0;

  const latest = (fits: (release: SeenRelease) => unknown) =>
    people.pick([...truth.releases.values()].filter(fits).slice(-3));

  function policyFor(name: string): RollbackPolicy {
    const good = random() < 0.15 ? latest((one) => one.blueprint === name && one.status === "succeeded") : undefined;
    return {
      job: random() < 0.2 ? "install" : null,
      delaySeconds: people.pick([0, 0, 90, 300])!,
      to: good ? { mode: "release", release: good.id } : { mode: "last-successful" },
    };
  }

  function release(control: Control, more: Partial<ReleaseOrder> = {}) {
    const name = more.blueprint ?? (random() < 0.7 ? GROUPED : UNGROUPED);
    const order: ReleaseOrder = {
      ...{ project: PROJECT, blueprint: name, title: `build ${++builds}`, file: null, inputs: { build: builds } },
      environments: random() < 0.5 ? ENVIRONMENTS : [people.pick(ENVIRONMENTS)!],
      mode: people.pick(["sequential", "parallel"] as const)!,
      approvers: random() < 0.15 ? [operator.name] : [],
      rollbackPolicy: random() < 0.75 ? policyFor(name) : null,
    };
    return createRelease(control, { ...order, ...more }, operator);
  }

  return {
    blueprint(control) {
      const concurrency = { group: "catalog", cancel_in_progress: random() < 0.3 };
      const tags = random() < 0.4 ? [AGENT_TAG] : undefined;
      return launchBlueprint(control, blueprint({ pack: [], install: ["pack"] }, { concurrency, tags }));
    },
    /** One run for each group, which touches no environment. */
    async probeGroups(control) {
      await launchBlueprint(control, blueprint(undefined, { concurrency: { group: "catalog" } }));
      const text = blueprint(undefined, { name: GROUPED, concurrency: { group: GROUPED } });
      const facts = { project: PROJECT, source: { kind: "none" }, commit: null, path: "b.yaml", inputs: {} } as const;
      const cause = { kind: "manual", actor: operator } as const;
      const { launches } = await planBlueprint(control, { ...facts, cause, text, environments: [] });
      await startBlueprint(control, launches[0]!);
    },
    release: (control) => release(control),
    async hotfix(control) {
      const failed = latest(({ status, rollback }) => status === "failed" && rollback?.releases.length === 0);
      if (failed)
        await release(control, { blueprint: failed.blueprint, environments: failed.environments, approvers: [] });
    },
    async redeploy(control) {
      const earlier = latest(({ status }) => status === "succeeded");
      if (earlier) await createRelease(control, repeatOrder(await getRelease(control, earlier.id)), operator);
    },
    async approveReleases(control) {
      for (const { id, status } of truth.releases.values()) {
        if (status !== "pending_approval") continue;
        deeds.approvedReleases.add(id);
        people.background(() =>
          people.perhapsTwice(control, (one) => decideRelease(one, id, { verdict: "approved", actor: operator })),
        );
      }
    },
    async cancelRelease(control) {
      const chosen = latest(({ status }) => status !== "succeeded" && status !== "cancelled");
      if (chosen) await cancelRelease(control, chosen.id, operator);
    },
  } satisfies Record<string, Action>;
}

import { stringify } from "yaml";
import { MINUTE } from "../../../lib/base/time.js";
import { StepTypes } from "../../../lib/plan/plan.js";
import { literal } from "../../../lib/plan/value.js";
import type { Assignment, CallResult } from "../../../lib/step-kit/protocol.js";
import type { Scripted } from "../../support/scripted-runner.js";
import { AGENT_TAG } from "../../support/simulated-host.js";
import type { Evidence } from "./evidence.js";
import { approval, bake, image, pipeline, script, stage, terraform } from "./pipelines.js";
import { orderOf } from "./world.js";

// What the simulated team deploys, and how its jobs behave.

export const START = Date.UTC(2026, 0, 5, 9);
export const WINDOW_OPENS_AT = START + 8 * MINUTE;
export const PLATFORM = "platform";
export const WAVE = "world";
/** In a monorepo, production and overseas form a wave, and the pipeline depends on a platform. */
export const stagesIn = (monorepo: boolean) => ["staging", "production", ...(monorepo ? ["overseas"] : [])];
export const STAGE_COMPONENTS = ["infra", "Migrate", "Deploy"];
export const BROKEN = "broken";

const expression = (source: string) => `\${{ ${source} }}`;

/** Its steps need a join. Staging rolls back when it fails; production has an alarm, a window and an approval. */
function definition(version: string, monorepo: boolean): Record<string, string> {
  const window = { timezone: "UTC", days: ["mon", "tue"], from: "09:08", to: "09:00" };
  const order = `version=${expression("trigger.revision")}`;
  const params = { commands: order };
  const wave = monorepo ? { wave: WAVE } : {};
  return pipeline({
    pipeline_updates_require_approval: "ALWAYS",
    artifacts: image({ rebuild_when_changed: ["/app"] }),
    stages: [
      stage("staging", { rollback_on_failure: true, skip: ["Sign off", "Bake"], vars: { version } }),
      stage("production", { auto_rollback_alarm_name: "errors", deployment_time_window: window, ...wave }),
      ...(monorepo
        ? [stage("overseas", { ...wave, skip: ["Bake"], auto_rollback_alarm_name: ["errors", "latency"] })]
        : []),
    ],
    ...(monorepo && { depends_on: [PLATFORM] }),
    steps: [
      terraform({ params: { source: "/infra", variables: { order } } }),
      approval("Sign off", { goes_after: [] }),
      { name: "Migrate", type: StepTypes.migration, params, goes_after: ["infra", "Sign off"] },
      script("Deploy", { params, goes_after: ["Migrate"] }),
      { name: "Check", type: StepTypes.testGate, params, goes_after: ["Deploy"] },
      bake(2, { goes_after: ["infra"] }),
    ],
  });
}

export function definitions(monorepo: boolean): Record<string, Record<string, string>> {
  const platform = {
    deploy_when_changed: ["/base"],
    stages: stagesIn(true).map((name) => stage(name)),
    steps: [script("Base")],
  };
  const beside = monorepo ? pipeline(platform, PLATFORM) : {};
  return {
    ...Object.fromEntries(["a", "b", "c"].map((version) => [version, { ...definition(version, monorepo), ...beside }])),
    [BROKEN]: { ".slipway/api/pipeline.yaml": "pipeline: [" },
  };
}

export const PROJECT = "depot";
export const ENVIRONMENTS = ["qa", "live"];
export const ENVIRONMENT_COMPONENTS = ["unpack", "install"];
/** The one blueprint of releases that has no concurrency group. The others' groups are their names. */
export const UNGROUPED = "notices";
export const GROUPED = "timetable";

export function releaseBlueprint(name: string): string {
  const steps = [{ name: "Copy", run: `version=${expression("inputs.build")}` }];
  return stringify({
    name,
    inputs: { build: { type: "number", required: true } },
    ...(name !== UNGROUPED && { concurrency: { group: name } }),
    jobs: { unpack: { steps }, install: { needs: ["unpack"], tags: [AGENT_TAG], steps } },
  });
}

const FAILURE: CallResult = { status: "failed", error: "Scripted failure" };
const FAILURE_CHANCES: Record<string, number> = { Base: 0.1, Check: 0.16, install: 0.2 };

/** While it is `stormy`, jobs fail. */
export function scriptJob(job: Assignment, evidence: Evidence, random: () => number, stormy: boolean): Scripted {
  const { world } = evidence;
  const { jobKey, phase } = job;
  if (phase === "abort") return { seconds: 2 };
  // Some outlast the silence limit, so that an agent can be at work all through a server's absence.
  const longest = job.placement.tags.includes(AGENT_TAG) ? 330 : job.stage === null ? 70 : 45;
  const [seconds, luck] = [Math.round(random() ** 3 * longest), random()];
  const order = orderOf(job);
  const refusesToGoBack =
    jobKey === "Migrate" && order!.version < (world.now.component(order!.place, jobKey)?.version ?? 0);
  const result = stormy && luck < (refusesToGoBack ? 0.25 : (FAILURE_CHANCES[jobKey] ?? 0.03)) ? FAILURE : undefined;
  if (job.name === PLATFORM) {
    const finish = () => void evidence.platformDeployed.push({ stage: job.stage!, sha: job.sha! });
    return { seconds, result, effect: { begin() {}, finish } };
  }
  if (order === undefined) return { seconds, result };

  if (jobKey === "Check") {
    const difference = world.now.differs(order.place, ["Deploy"], order.version);
    const about = `revision ${order.version} (${job.run}) in ${order.place}, where ${difference}`;
    evidence.demand(!difference, "A test gate tested other code than its own", about);
    return { seconds, result };
  }
  if (jobKey === "infra") {
    if (phase === "start" && luck > 0.85) return { seconds, result: { status: "approval", context: "1 to add" } };
    const nothingToDo = phase === "start" && random() < 0.6 ? world.emptyPlan(job) : undefined;
    if (nothingToDo === undefined) evidence.askedToApply.add(`${job.run} ${order.place}`);
    return { seconds, result, effect: nothingToDo ?? { ...world.change(job), asksFirst: true } };
  }
  const effect = world.change(job);
  if (jobKey === "Deploy" && luck > 0.6)
    return { seconds: 1, effect, result: { status: "polling", state: literal(1), delaySeconds: 15 } };
  return { seconds, result, effect };
}

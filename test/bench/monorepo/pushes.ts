import { DAY, MINUTE } from "../../../lib/base/time.js";
import { acceptPush } from "../../../lib/control/operations/push.js";
import { activeRuns, getRun, loadPlan } from "../../../lib/control/runs/runs.js";
import { type CostItem, estimate } from "../../../lib/cost/estimate.js";
import { usageOf } from "../../../lib/cost/usage.js";
import type { Job, Plan } from "../../../lib/plan/plan.js";
import { CloudHost } from "../../support/simulated-host.js";
import { check } from "../measure.mjs";
import { MINUTES, monorepo, pushOf, REGIONS, REPOSITORY, SERVICES } from "./repository.js";

/** The estimate for the plan's machines, and for those of its jobs that `counts` accepts. */
function costOf(plan: Plan, counts: (job: Job, stage: string | null) => boolean) {
  const stages = plan.stages.map((stage) => ({
    ...stage,
    jobs: stage.jobs.map((job) => (counts(job, stage.name) ? job : { ...job, mock: {} })),
  }));
  return estimate(usageOf({ ...plan, stages }, { minutes: ({ key }) => MINUTES[key] }));
}

/** Deploys everything once. Then plays pushes that each touch one service, and says what each of them took. */
export async function playPushes(count: number, options: { skipsUnchanged: boolean }) {
  const host = new CloudHost({
    settings: { heartbeatMs: 10 * MINUTE, runnerSilenceMs: 60 * MINUTE },
    script: ({ jobKey }) => ({ seconds: MINUTES[jobKey]! * 60 }),
  });
  const { control, clock } = host;

  async function play(files: Record<string, string>) {
    const began = clock.now();
    await acceptPush(control, pushOf(host.git.commit(REPOSITORY, files)));
    await clock.runUntil(async () => (await activeRuns(control).all()).length === 0, DAY);
    const ids = host.published.splice(0).flatMap(({ type, run }) => (type === "run_started" && run ? run : []));
    const runs = await Promise.all(ids.map((id) => getRun(control, id)));
    for (const { name, status, error } of runs) check(status === "succeeded", `${name} is ${status}: ${error}`);
    check(host.errors.length === 0, `a handler threw ${host.errors[0]}`);
    return { began, runs, calls: host.calls.splice(0) };
  }

  const { runs: first } = await play(monorepo(options));
  check(first.length === SERVICES.length + 1, `the first push started ${first.length} runs`);
  const results = [];
  for (let push = 0; push < count; push++) {
    const service = SERVICES[push % SERVICES.length];
    const { began, runs, calls } = await play({ [`services/${service}/main.js`]: `// ${push}` });
    const live = calls.filter(({ name, jobKey }) => name === service && jobKey === "deploy");
    check(live.length === 1 + REGIONS.length, `${service} was deployed to ${live.length} stages`);
    const minutesToLive = (Date.parse(runs.find(({ name }) => name === service)!.endedAt!) - began) / MINUTE;
    const result = { jobs: calls.length, minutesToLive, dollars: 0, buildsAside: 0, codePipeline: 0 };
    const items: CostItem[] = [];
    for (const run of runs) {
      const plan = await loadPlan(control, run);
      const ran = ({ key }: Job, stage: string | null) =>
        calls.some((call) => call.run === run.id && call.stage === stage && call.jobKey === key);
      const buildsAside = costOf(plan, (job, stage) => job.key !== "image" && ran(job, stage));
      const whole = costOf(plan, ran);
      items.push(...whole.items);
      result.dollars += whole.dollars;
      result.buildsAside += buildsAside.dollars;
      // Path filters start only the pipeline of the service that was touched.
      if (run.name === service) result.codePipeline += buildsAside.peers.codePipeline;
    }
    results.push({ ...result, items });
  }
  host.close();
  return results;
}

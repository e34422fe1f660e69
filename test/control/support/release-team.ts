import { stringify } from "yaml";
import { releaseRoutes } from "../../../lib/api/routes/releases.js";
import { saveBlueprint } from "../../../lib/control/blueprints/blueprints.js";
import { createRelease } from "../../../lib/control/releases/create.js";
import { saveProject } from "../../../lib/control/settings/projects.js";
import type { Scripted } from "../../support/scripted-runner.js";
import { operator, team } from "./team.js";

export const PROJECT = "catalog";
const FAILURE = { result: { status: "failed", error: "Scripted failure" } } as const;

/** A team with the stored blueprint `ship`, which installs a version and checks it. */
export async function releaseTeam(more = {}) {
  /** By environment: the versions that were installed, in order. */
  const installed: Record<string, string[]> = { qa: [], production: [] };
  /** As `VERSION ENVIRONMENT JOB`: what the job does there, in place of succeeding. */
  const special = new Map<string, Scripted>();
  const environments = new Map<string, string>();
  const t = team({
    script({ work, jobKey, run }) {
      const version = /v\d+/.exec(JSON.stringify(work))![0];
      const environment = environments.get(run)!;
      if (jobKey === "install") installed[environment]?.push(version);
      return special.get(`${version} ${environment} ${jobKey}`);
    },
  });
  const { put } = t.host.records;
  t.host.records.put = (key, value: any, expected) => {
    if (key.partition === "runs") environments.set(key.sort, value.data.environment);
    return put(key, value, expected);
  };

  const steps = [{ run: "ship ${{ inputs.version }}" }];
  const jobs = { install: { steps }, check: { needs: ["install"], steps } };
  const text = stringify({ inputs: { version: { type: "string" } }, jobs, ...more });
  await saveProject(t.control, { name: PROJECT, environments: ["qa", "production"] }, operator);
  await saveBlueprint(t.control, { project: PROJECT, name: "ship", text }, operator);
  const call = (route: any, input = {}) => route.handle(t.control, input, operator, ["admin"], { roles: ["admin"] });

  return {
    t,
    text,
    installed,
    special,
    call,
    fail: (job: string) => special.set(job, FAILURE),
    show: (release: string) => call(releaseRoutes.getRelease, { release }),
    live: async (environment = "production") =>
      (await call(releaseRoutes.listLiveReleases)).live.find((entry: any) => entry.environment === environment),
    async ship(version: string, order = {}): Promise<string> {
      const defaults = {
        environments: ["production"],
        mode: "sequential" as const,
        rollbackPolicy: null,
        approvers: [],
      };
      const content = { project: PROJECT, blueprint: "ship", title: version, file: null, inputs: { version } };
      const { id } = await createRelease(t.control, { ...content, ...defaults, ...order }, operator);
      await t.host.clock.settle();
      return id;
    },
  };
}

export const rollingBack = (delaySeconds = 0) => ({
  rollbackPolicy: { job: null, delaySeconds, to: { mode: "last-successful" } },
});

import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { parse } from "yaml";
import * as z from "zod";
import { UserError } from "../base/errors.js";
import { StepOutputs } from "../sdk/outputs.js";
import { repositoryPath } from "../step-kit/paths.js";
import type { StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { dataMap, text, textLike, textList } from "./support/fields.js";
import { CLUSTER_ACTIONS, type Connection, withCluster } from "./support/kubernetes/cluster.js";
import { objectsIn } from "./support/kubernetes/manifests.js";
import { whyStuck } from "./support/kubernetes/why-stuck.js";
import { findTool } from "./support/tools.js";

const schema = z.object({
  cluster_name: text.describe("The EKS cluster."),
  release_name: textLike(
    /^[a-z0-9][a-z0-9.-]{0,52}$/,
    "at most 53 lower-case letters, digits, dots and hyphens",
  ).describe("The release."),
  chart: text.describe("A chart's path in the repository, its name in `repository`, or an `oci://` address."),
  namespace: text.prefault("default").describe("The release's namespace. It is created if it is missing."),
  repository: text.optional().describe("The URL of a chart repository."),
  version: text.optional().describe("The chart's version. By default the newest."),
  values: dataMap.optional().describe("Values, which win over those of `values_files`."),
  values_files: textList.optional().describe("Files of values in the repository. A later one wins."),
});

type Params = z.output<typeof schema>;

type Helm = (args: string[], capture?: boolean) => Promise<string>;

/** Helm gives up this long before the step does, so that it says what was not ready and marks the release failed. */
const HEAD_START_SECONDS = 20;

const releaseStatus = z.object({
  version: z.number(),
  info: z.object({ status: z.string(), description: z.string().optional() }),
});
const chartFile = z.object({ dependencies: z.array(z.object({ repository: z.string().default("") })).nullish() });

async function fetchDependencies(helm: Helm, chart: string): Promise<void> {
  const description = await readFile(join(chart, "Chart.yaml"), "utf8").catch(() => "{}");
  const repositories = chartFile.parse(parse(description)).dependencies?.map(({ repository }) => repository) ?? [];
  if (repositories.length === 0 || existsSync(join(chart, "charts"))) return;
  // `build` keeps to the versions in Chart.lock, but knows only the repositories that have been added.
  for (const [index, url] of [...new Set(repositories)].filter((url) => /^https?:/.test(url)).entries()) {
    await helm(["repo", "add", `dependency-${index}`, url]);
  }
  await helm(["dependency", "build", chart]);
}

async function locateChart({ chart, repository }: Params, context: StepContext, helm: Helm): Promise<string[]> {
  if (/^(oci|https?):\/\//.test(chart)) return ["--", chart];
  if (repository?.startsWith("oci://")) return ["--", `${repository.replace(/\/$/, "")}/${chart}`];
  if (repository) return [`--repo=${repository}`, "--", chart];
  const path = repositoryPath(await context.workspace(), chart);
  if (!existsSync(path))
    throw new UserError(`There is no chart at ${chart} in this revision. For a published chart, set repository.`);
  await fetchDependencies(helm, path);
  return ["--", path];
}

/** Values travel in a file: on the command line, secrets would show and Helm would read commas as syntax. */
async function valueOptions({ values, values_files = [] }: Params, context: StepContext): Promise<string[]> {
  const files: string[] = [];
  for (const path of values_files) files.push(repositoryPath(await context.workspace(), path));
  if (values) {
    const file = join(context.scratch, "values.json");
    await writeFile(file, JSON.stringify(values), { mode: 0o600 });
    files.push(file);
  }
  return files.map((file) => `--values=${file}`);
}

/** Helm says only which resource was not ready, or that its time ran out. The reasons are with the pods. */
async function whyReleaseFailed(params: Params, helm: Helm, cluster: Connection): Promise<string[]> {
  // A failure before the first install leaves no release to ask about.
  const get = (part: string) => helm(["get", part, params.release_name], true).catch(() => "");
  const objects = objectsIn(`${await get("hooks")}\n---\n${await get("manifest")}`, params.namespace);
  return (await Promise.all(objects.map((object) => whyStuck(cluster, object)))).flat();
}

export const eksHelm = defineStep({
  type: "DEVRAMPS:EKS:HELM",
  role: "step",
  summary: "Installs or upgrades a Helm release, and waits until its resources are ready and its jobs are complete.",
  params: schema,
  paramAliases: { chart_path: "chart" },
  outputs: {
    release_name: "The release.",
    revision: "The release's new revision.",
    status: "Helm's status: `deployed`.",
  },
  iam: CLUSTER_ACTIONS,
  compute: "task",
  paths: { chart: "optional", values_files: "optional" },
  needsAws: true,
  timeoutMinutes: 30,
  vendorParams: [],
  async run(params, context) {
    const deadline = Date.now() + context.assignment.secondsLeft * 1000;
    const { command, version: helmVersion } = await findTool(context, "helm");
    const name = params.release_name;
    return withCluster(context, params.cluster_name, params.namespace, async (cluster) => {
      const env = {
        ...cluster.env,
        HELM_NAMESPACE: params.namespace,
        HELM_REPOSITORY_CONFIG: join(context.scratch, "helm-repositories.yaml"),
        HELM_CACHE_HOME: join(context.scratch, "helm-cache"),
      };
      const helm: Helm = async (args, capture) => {
        // Interrupt first: Helm then marks the release failed. A kill leaves it pending, which blocks the next upgrade.
        const { exitCode, stdout, tail } = await context.exec(command, args, { env, capture, interruptSeconds: 30 });
        if (exitCode === 0) return stdout;
        const stuck = tail.includes("another operation")
          ? `\nIf none is running, \`helm rollback ${name}\` frees the release.`
          : "";
        throw new UserError(`helm ${args[0]} failed:\n${tail}${stuck}`);
      };

      const options = [
        // Given no values at all, Helm would keep those of the last release.
        "--reset-values",
        ...(await valueOptions(params, context)),
        ...(params.version ? [`--version=${params.version}`] : []),
        // A role limited to one namespace may not ask to create it, even if it exists.
        ...(cluster.namespaceIsMissing ? ["--create-namespace"] : []),
        // Helm 4's server-side apply fails on any field that `kubectl scale` or an autoscaler has changed since.
        ...(helmVersion.startsWith("3.") ? [] : ["--server-side=false"]),
      ];
      const chart = await locateChart(params, context, helm);
      const seconds = Math.max(5, Math.floor((deadline - Date.now()) / 1000) - HEAD_START_SECONDS);
      try {
        await helm([
          "upgrade",
          name,
          "--install",
          "--wait",
          "--wait-for-jobs",
          `--timeout=${seconds}s`,
          ...options,
          ...chart,
        ]);
      } catch (error) {
        if (context.signal.aborted || !(error instanceof UserError)) throw error;
        const reasons = await whyReleaseFailed(params, helm, cluster);
        for (const reason of reasons) context.log(reason);
        throw new UserError([error.message, ...reasons].join("\n"));
      }

      const { version, info } = releaseStatus.parse(JSON.parse(await helm(["status", name, "--output=json"], true)));
      if (info.status !== "deployed")
        return StepOutputs.failed(`The release ${name} is ${info.status}: ${info.description}`);
      return StepOutputs.success({ release_name: name, revision: version, status: info.status });
    });
  },
});

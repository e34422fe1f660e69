import * as z from "zod";
import { UserError } from "../base/errors.js";
import { StepOutputs } from "../sdk/outputs.js";
import { repositoryPath } from "../step-kit/paths.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { text } from "./support/fields.js";
import { CLUSTER_ACTIONS, type Connection, withCluster } from "./support/kubernetes/cluster.js";
import { containersToChange, foundationsOf, readManifests, withImage } from "./support/kubernetes/manifests.js";
import { type ObjectName, whyStuck } from "./support/kubernetes/why-stuck.js";
import { findTool } from "./support/tools.js";

const schema = z.object({
  cluster_name: text.describe("The EKS cluster."),
  namespace: text.prefault("default").describe("For the deployment, and for manifests that name no namespace."),
  manifest_path: text.optional().describe("A manifest, or a folder of them."),
  deployment_name: text.optional().describe("The deployment that gets the image."),
  container_name: text.optional().describe("The container that gets the image, where Slipway cannot tell."),
  image_url: text.optional().describe("The new image."),
});

type Params = z.output<typeof schema>;

type Workload = ObjectName & { images: string[] };
type Rollout = { pending: Workload[]; outputs: { deployment_name: string; namespace: string }; progress: string };
/** Returns what kubectl printed, which stays out of the log because it may hold a Secret. */
type Kubectl = (namespace: string | null, args: string[], stdin?: string) => Promise<string>;

const POLL_MS = 5_000;
const ROLLS_OUT = ["Deployment", "StatefulSet", "DaemonSet"];

const header = z.looseObject({
  kind: z.string(),
  metadata: z.object({ name: z.string(), namespace: z.string().default("") }),
});
const applied = z.union([
  z.object({ kind: z.literal("List"), items: z.array(header) }),
  header.transform((one) => ({ items: [one] })),
]);
const containerList = z.array(z.object({ name: z.string(), image: z.string() })).default([]);
const rolling = header.extend({
  spec: z.object({
    updateStrategy: z.object({ type: z.string() }).optional(),
    template: z.object({ spec: z.object({ containers: containerList, initContainers: containerList }) }),
  }),
});

function workloadOf({ kind, metadata, spec }: z.output<typeof rolling>): Workload {
  const { containers, initContainers } = spec.template.spec;
  return { kind, ...metadata, images: [...containers, ...initContainers].map(({ image }) => image) };
}

async function withKubectl<T>(
  params: Params,
  context: StepContext,
  use: (kubectl: Kubectl, cluster: Connection) => Promise<T>,
): Promise<T> {
  const { command } = await findTool(context, "kubectl");
  return withCluster(context, params.cluster_name, params.namespace, (cluster) =>
    use(async (namespace, args, stdin) => {
      const scope = namespace ? [`--namespace=${namespace}`] : [];
      const { exitCode, stdout, tail } = await context.exec(command, [...args, ...scope], {
        env: cluster.env,
        stdin,
        capture: true,
      });
      if (exitCode !== 0) throw new UserError(`kubectl ${args[0]} failed:\n${tail}`);
      return stdout;
    }, cluster),
  );
}

async function read(kubectl: Kubectl, { kind, name, namespace }: ObjectName) {
  return rolling.parse(JSON.parse(await kubectl(namespace, ["get", `${kind}/${name}`, "--output=json"])));
}

async function apply(kubectl: Kubectl, manifests: string) {
  return applied.parse(JSON.parse(await kubectl(null, ["apply", "--filename=-", "--output=json"], manifests))).items;
}

/** kubectl keeps the order of its input, so a new namespace or kind would come too late for what is in it or of it. */
async function layFoundations(kubectl: Kubectl, manifests: string): Promise<void> {
  const foundations = foundationsOf(manifests);
  if (!foundations) return;
  const definitions = (await apply(kubectl, foundations))
    .filter(({ kind }) => kind === "CustomResourceDefinition")
    .map(({ metadata }) => `customresourcedefinition/${metadata.name}`);
  if (definitions.length > 0) await kubectl(null, ["wait", "--for=condition=Established", ...definitions]);
}

async function deploy(params: Params, context: StepContext, kubectl: Kubectl): Promise<Workload[]> {
  const { manifest_path, deployment_name, container_name, image_url: image, namespace } = params;
  let workloads: Workload[] = [];
  let imageIsSet = false;
  if (manifest_path) {
    const manifests = await readManifests(repositoryPath(await context.workspace(), manifest_path), manifest_path);
    const edited = image && withImage(manifests, { deployment: deployment_name, container: container_name, image });
    imageIsSet = Boolean(edited);
    await layFoundations(kubectl, manifests);
    const items = await apply(kubectl, edited || manifests);
    for (const { kind, metadata } of items) context.log(`Applied ${kind} ${metadata.name}`);
    workloads = items
      .filter(({ kind }) => ROLLS_OUT.includes(kind))
      .map((item) => rolling.parse(item))
      .filter(({ spec }) => spec.updateStrategy?.type !== "OnDelete")
      .map(workloadOf);
  }
  if (!image || !deployment_name || imageIsSet) return workloads;

  const deployment = { kind: "Deployment", name: deployment_name, namespace };
  const pod = (await read(kubectl, deployment)).spec.template.spec;
  const chosen = containersToChange(pod, deployment_name, { container: container_name, image });
  const changes = chosen.map(({ name }) => `${name}=${image}`);
  const changed = await kubectl(namespace, ["set", "image", `deployment/${deployment_name}`, ...changes]);
  context.log(changed.trim() || `${deployment_name} has this image already`);
  return [...workloads, workloadOf(await read(kubectl, deployment))];
}

/** What the rollout still waits for, or undefined once it is complete. */
async function checkRollout(
  kubectl: Kubectl,
  cluster: Connection,
  workload: Workload,
  image: string | undefined,
): Promise<string | undefined> {
  const { kind, name, namespace } = workload;
  const status = await kubectl(namespace, ["rollout", "status", `${kind}/${name}`, "--watch=false"]).catch(
    async (error: unknown) => {
      if (!(error instanceof UserError)) throw error;
      throw new UserError([error.message, ...(await whyStuck(cluster, workload))].join("\n"));
    },
  );
  if (/^waiting/i.test(status)) return [status.trim(), ...(await whyStuck(cluster, workload))].join("\n");
  if (image && workload.images.includes(image)) {
    const { images } = workloadOf(await read(kubectl, workload));
    if (!images.includes(image))
      throw new UserError(`${kind} ${name} was rolled back or replaced: it runs ${images.join(", ")}`);
  }
  return undefined;
}

export const eksDeploy = defineStep({
  type: "DEVRAMPS:EKS:DEPLOY",
  role: "step",
  summary: "Applies manifests or sets a deployment's image with kubectl, and waits for the rollout.",
  params: schema,
  check: (given) =>
    given.has("manifest_path") || (given.has("deployment_name") && given.has("image_url"))
      ? undefined
      : "Give manifest_path, or deployment_name and image_url",
  paths: { manifest_path: "either" },
  outputs: { deployment_name: "The deployment, or the first one in the manifests.", namespace: "Its namespace." },
  iam: CLUSTER_ACTIONS,
  compute: "task",
  needsAws: true,
  timeoutMinutes: 30,
  vendorParams: [],
  async trigger(params, context): Promise<BuiltInOutput<Rollout>> {
    const pending = await withKubectl(params, context, (kubectl) => deploy(params, context, kubectl));
    const main = pending.find(({ kind, name }) => kind === "Deployment" && name === (params.deployment_name ?? name));
    const outputs = {
      deployment_name: main?.name ?? params.deployment_name ?? "",
      namespace: main?.namespace ?? params.namespace,
    };
    return pending.length > 0
      ? StepOutputs.triggered({ pending, outputs, progress: "" })
      : StepOutputs.success(outputs);
  },

  poll: (params, context, rollout: Rollout) =>
    withKubectl(params, context, async (kubectl, cluster): Promise<BuiltInOutput<Rollout>> => {
      for (const [index, workload] of rollout.pending.entries()) {
        const progress = await checkRollout(kubectl, cluster, workload, params.image_url);
        if (progress !== rollout.progress) context.log(progress ?? `${workload.kind} ${workload.name} has rolled out`);
        if (progress)
          return StepOutputs.pollAgain({ ...rollout, pending: rollout.pending.slice(index), progress }, POLL_MS);
      }
      return StepOutputs.success(rollout.outputs);
    }),

  abort: (params, context, { pending }: Rollout) =>
    withCluster(context, params.cluster_name, params.namespace, async (cluster) => {
      for (const workload of pending) {
        for (const line of await whyStuck(cluster, workload)) context.log(line);
        context.log(`Kubernetes carries on with the rollout of ${workload.kind} ${workload.name}`);
      }
    }),
});

import type {
  Deployment,
  ECS,
  RegisterTaskDefinitionRequest,
  Service,
  Task,
  TaskDefinition,
} from "@aws-sdk/client-ecs";
import * as z from "zod";
import { messageOf, UserError } from "../base/errors.js";
import { hashOf } from "../base/hash.js";
import { StepOutputs } from "../sdk/outputs.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { present } from "./support/aws.js";
import { chooseContainers } from "./support/containers.js";
import {
  connectEcs,
  describeFailures,
  isEssential,
  shortName,
  TOLERATED_MISSES,
  whyStopped,
} from "./support/ecs/ecs.js";
import { text } from "./support/fields.js";

const schema = z.object({
  cluster_name: text.describe("The cluster's name or ARN."),
  service_name: text.describe("An existing service."),
  reference_task_definition: text.optional().describe("The task definition to copy. By default the service's own."),
  image_url: text.optional().describe("The new image. Without one, the tasks are replaced as they are."),
  container_name: text.optional().describe("The container that gets the image, where Slipway cannot tell."),
});

type Params = z.output<typeof schema>;

type Rollout = {
  deploymentId: string;
  taskDefinitionArn: string;
  /** How many more polls may fail to find the deployment. Zero once it has been seen. */
  missesLeft: number;
  /** The time of the newest service event in the log. */
  loggedUntil: number;
  progress: string;
};

const POLL_MS = 10_000;
const REASONS_SHOWN = 5;

async function describeService(ecs: ECS, { cluster_name, service_name }: Params): Promise<Service> {
  const { services, failures = [] } = await ecs.describeServices({ cluster: cluster_name, services: [service_name] });
  const service = services?.[0];
  if (service?.status === "ACTIVE") return service;
  throw new UserError(
    `The cluster ${cluster_name} has no active service ${service_name} (${service?.status ?? describeFailures(failures)}). ` +
      "This step updates a service: create it first, with Terraform say.",
  );
}

/** Drops the fields that ECS returns but does not accept. Dropping, not picking, keeps fields that ECS adds later. */
function registrable(definition: TaskDefinition | undefined): RegisterTaskDefinitionRequest {
  const {
    taskDefinitionArn,
    revision,
    status,
    requiresAttributes,
    compatibilities,
    registeredAt,
    registeredBy,
    deregisteredAt,
    deleteRequestedAt,
    ...rest
  } = present(definition, "the task definition");
  return { ...rest, family: rest.family, containerDefinitions: rest.containerDefinitions };
}

async function revisionToDeploy(ecs: ECS, params: Params, service: Service, context: StepContext): Promise<string> {
  const running = present(service.taskDefinition, "the service's task definition");
  const taskDefinition = params.reference_task_definition ?? running;
  const reference = await ecs.describeTaskDefinition({ taskDefinition, include: ["TAGS"] });
  const referenceArn = present(reference.taskDefinition?.taskDefinitionArn, "the task definition's ARN");
  const image = params.image_url;
  if (image === undefined) return referenceArn;

  const wanted = registrable(reference.taskDefinition);
  const balanced = new Set(service.loadBalancers?.map((balancer) => balancer.containerName));
  const containers = wanted.containerDefinitions ?? [];
  const chosen = chooseContainers(containers, {
    owner: `The task definition ${shortName(referenceArn)}`,
    name: params.container_name,
    image,
    hints: [(container) => balanced.has(container.name), isEssential],
  });
  wanted.containerDefinitions = containers.map((each) => (chosen.includes(each) ? { ...each, image } : each));
  context.log(`${chosen.map((container) => container.name).join(", ")} will run ${image}`);

  const current = referenceArn === running ? reference : await ecs.describeTaskDefinition({ taskDefinition: running });
  if (current.taskDefinition?.status === "ACTIVE" && hashOf(registrable(current.taskDefinition)) === hashOf(wanted)) {
    return running;
  }
  // ECS refuses an empty list of tags, and those that AWS itself sets.
  const tags = reference.tags?.filter((tag) => !tag.key?.startsWith("aws:"));
  const registered = await ecs.registerTaskDefinition({ ...wanted, tags: tags?.length ? tags : undefined });
  return present(registered.taskDefinition?.taskDefinitionArn, "the new task definition's ARN");
}

function newestEvent(service: Service): number {
  return Math.max(0, ...(service.events ?? []).map((event) => event.createdAt?.getTime() ?? 0));
}

/** One line for each distinct reason why tasks stopped. An error here must not hide the deployment's failure. */
async function stoppedTasks(ecs: ECS, params: Params, deploymentId: string): Promise<string[]> {
  try {
    const cluster = params.cluster_name;
    const own: Task[] = [];
    let nextToken: string | undefined;
    // ECS cannot list a deployment's stopped tasks, and those of earlier deployments may fill whole pages.
    do {
      const page = await ecs.listTasks({
        cluster,
        serviceName: params.service_name,
        desiredStatus: "STOPPED",
        nextToken,
      });
      nextToken = page.nextToken;
      const { tasks = [] } = page.taskArns?.length ? await ecs.describeTasks({ cluster, tasks: page.taskArns }) : {};
      own.push(...tasks.filter((task) => task.startedBy === deploymentId));
    } while (nextToken && own.length === 0);
    const byReason = new Map(own.map((task) => [whyStopped(task), shortName(task.taskArn)]));
    return [...byReason].slice(0, REASONS_SHOWN).map(([reason, id]) => `Task ${id} stopped: ${reason}`);
  } catch (error) {
    return [`The stopped tasks could not be read: ${messageOf(error)}`];
  }
}

function whyLost(own: Deployment | undefined, service: Service): string | undefined {
  if (own?.rolloutState === "FAILED") return `failed: ${own.rolloutStateReason}`;
  if (own?.status === "PRIMARY") return undefined;
  const primary = service.deployments?.find((deployment) => deployment.status === "PRIMARY");
  return `was rolled back or replaced: the service now runs ${shortName(primary?.taskDefinition)} (${primary?.id})`;
}

function isComplete(own: Deployment, service: Service): boolean {
  // Behind a Classic Load Balancer a deployment has no rollout state.
  if (own.rolloutState) return own.rolloutState === "COMPLETED";
  return service.deployments?.length === 1 && own.runningCount === own.desiredCount;
}

export const ecsDeploy = defineStep({
  type: "DEVRAMPS:ECS:DEPLOY",
  role: "step",
  summary: "Registers a task definition with the new image, points a service at it, and follows that rollout.",
  params: schema,
  outputs: {
    task_definition_arn: "The revision that the service now runs.",
    service_arn: "The service.",
    deployment_id: "The ECS deployment that the step followed.",
  },
  iam: [
    "ecs:DescribeServices",
    "ecs:DescribeTaskDefinition",
    "ecs:DescribeTasks",
    "ecs:ListTasks",
    "ecs:RegisterTaskDefinition",
    "ecs:TagResource",
    "ecs:UpdateService",
    "iam:PassRole",
  ],
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  typical: { minutes: 3, pollSeconds: 10 },
  vendorParams: ["cluster_name", "service_name", "reference_task_definition", "image_url"],
  async trigger(params, context): Promise<BuiltInOutput<Rollout>> {
    const ecs = await connectEcs(context);
    const service = await describeService(ecs, params);
    const controller = service.deploymentController?.type ?? "ECS";
    if (controller !== "ECS") {
      return StepOutputs.failed(
        `${params.service_name} is deployed by ${controller}; this step needs the ECS controller`,
      );
    }
    const taskDefinitionArn = await revisionToDeploy(ecs, params, service, context);
    context.signal.throwIfAborted();
    // Force a new deployment, so that there is one to follow even if the revision is unchanged.
    const updated = await ecs.updateService({
      cluster: params.cluster_name,
      service: params.service_name,
      taskDefinition: taskDefinitionArn,
      forceNewDeployment: true,
    });
    const primary = updated.service?.deployments?.find((deployment) => deployment.status === "PRIMARY");
    const deploymentId = present(primary?.id, "the new deployment");
    context.log(`Deployment ${deploymentId} rolls out ${shortName(taskDefinitionArn)}`);
    const bakeMinutes = service.deploymentConfiguration?.bakeTimeInMinutes ?? 0;
    if (bakeMinutes * 60 >= context.assignment.secondsLeft) {
      context.log(
        `Warning: the service bakes a deployment for ${bakeMinutes} minutes. Set timeout_minutes above that.`,
      );
    }
    return StepOutputs.triggered({
      deploymentId,
      taskDefinitionArn,
      missesLeft: TOLERATED_MISSES,
      loggedUntil: newestEvent(service),
      progress: "",
    });
  },

  async poll(params, context, rollout: Rollout) {
    const ecs = await connectEcs(context);
    const service = await describeService(ecs, params);
    const own = service.deployments?.find((deployment) => deployment.id === rollout.deploymentId);
    if (!own && rollout.missesLeft > 0) {
      return StepOutputs.pollAgain({ ...rollout, missesLeft: rollout.missesLeft - 1 }, POLL_MS);
    }
    for (const event of service.events?.toReversed() ?? []) {
      if ((event.createdAt?.getTime() ?? 0) > rollout.loggedUntil) context.log(event.message ?? "");
    }
    const lost = whyLost(own, service);
    if (lost || !own) {
      const reasons = await stoppedTasks(ecs, params, rollout.deploymentId);
      const heading = `Deployment ${rollout.deploymentId} of ${params.service_name} ${lost}`;
      const advice = "See the service's events in this job's log, and the tasks' own logs.";
      return StepOutputs.failed([heading, ...reasons, advice].join("\n"));
    }
    const progress = `${own.runningCount} of ${own.desiredCount} tasks running, ${own.failedTasks ?? 0} failed`;
    if (progress !== rollout.progress) context.log(progress);
    if (isComplete(own, service)) {
      return StepOutputs.success({
        task_definition_arn: rollout.taskDefinitionArn,
        service_arn: service.serviceArn,
        deployment_id: rollout.deploymentId,
      });
    }
    const loggedUntil = Math.max(rollout.loggedUntil, newestEvent(service));
    return StepOutputs.pollAgain({ ...rollout, missesLeft: 0, loggedUntil, progress }, POLL_MS);
  },

  async abort(params, context, { deploymentId }: Rollout) {
    for (const reason of await stoppedTasks(await connectEcs(context), params, deploymentId)) context.log(reason);
    context.log(`ECS carries on with deployment ${deploymentId} until it completes, fails or is replaced`);
  },
});

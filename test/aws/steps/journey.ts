import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ECS } from "@aws-sdk/client-ecs";
import { Lambda } from "@aws-sdk/client-lambda";
import { paginateGetExecutionHistory, paginateListExecutions, SFN } from "@aws-sdk/client-sfn";
import { routes } from "../../../lib/api/routes/index.js";
import { type ApprovalView, hasEnded, type RunView } from "../../../lib/control/model/views.js";
import type { Target } from "../../../lib/plan/plan.js";
import type { Files } from "../../support/git-repository.js";
import { repositoryPath } from "../support/assembly.js";
import { eventually } from "../support/eventually.js";
import { startInstallation } from "../support/installation.js";
import { standInForImage } from "./base-image.js";
import { REGISTRY_CREDENTIALS, startRegistry, toolEnvironment } from "./tools.js";

export const PROJECT = "acme/shop";

/** A call of the provider that ignored AWS_ENDPOINT_URL would end at this closed port. */
const NO_WAY_OUT = { HTTPS_PROXY: "http://127.0.0.1:9" };

/** An installation whose runners have Terraform, its AWS provider and buildah, with a registry in ECR's place and an empty repository. */
export async function startJourney() {
  const folder = mkdtempSync(join(tmpdir(), "slipway-journey-"));
  const registry = await startRegistry();
  const cleanUp = () => registry.stop().then(() => rmSync(folder, { recursive: true, force: true }));
  const SLIPWAY_REGISTRY_ENDPOINT = `http://${registry.host}`;
  const install = async () => {
    const tools = toolEnvironment(folder, SLIPWAY_REGISTRY_ENDPOINT);
    const baseImage = standInForImage("public.ecr.aws/docker/library/node:22-alpine", registry.host, folder, tools);
    return startInstallation({ containerEnv: { ...tools, ...baseImage, ...NO_WAY_OUT, SLIPWAY_REGISTRY_ENDPOINT } });
  };
  const slipway = await install().catch((error) => cleanUp().then(() => Promise.reject(error)));

  const lambda = new Lambda(slipway.emulator.config);
  const { FunctionName, Environment } = await lambda.getFunctionConfiguration({ FunctionName: "slipway-step" });
  const Variables = { ...Environment!.Variables, SLIPWAY_REGISTRY_ENDPOINT };
  await lambda.updateFunctionConfiguration({ FunctionName, Environment: { Variables } });
  // The installation insists on the pinned Terraform, which the tests do not download.
  const runTask = slipway.interceptors.get("ecs:RunTask")!;
  slipway.interceptors.set("ecs:RunTask", (input, pass) => {
    input.overrides.containerOverrides[0].environment.push({ name: "SLIPWAY_PINNED_TOOLS", value: "false" });
    return runTask(input, pass);
  });
  const repository = slipway.github.addRepository(PROJECT);

  return {
    slipway,
    repository,

    /** Commits examples/aws-monorepo, and bootstraps its accounts. */
    async commitExample(changes: Files = {}): Promise<string> {
      cpSync(repositoryPath("examples/aws-monorepo"), repository.folder, { recursive: true });
      const sha = repository.commit(changes);
      await slipway.bootstrap(PROJECT, repository.folder);
      return sha;
    },

    /** Follows a pipeline's run of a commit to its end. It approves each request, and so ends each bake early. */
    async follow(name: string, sha: string, beforeApproving = async (_approval: ApprovalView, _run: RunView) => {}) {
      const { id } = await eventually(`the run of ${name}`, async () => {
        const { runs } = await slipway.client.call(routes.listRuns, { project: PROJECT, name });
        return runs.find((run) => run.sha === sha);
      });
      const pending = ({ approvals }: RunView) => approvals.find(({ status }) => status === "pending");
      const endedJobs = ({ jobs }: RunView) => jobs.filter(({ status }) => hasEnded(status)).length;
      // Each job that ends renews the patience: a service waits for its platform, and then applies Terraform twice.
      for (let ended = 0; ; ) {
        const run = await slipway.runOf(id, (run) => hasEnded(run.status) || pending(run) || endedJobs(run) > ended);
        if (hasEnded(run.status)) return run;
        ended = endedJobs(run);
        if (!pending(run)) continue;
        await beforeApproving(pending(run)!, run);
        await slipway.client.call(routes.approve, { approval: pending(run)!.id });
      }
    },

    /** The image of a service whose cluster has the same name. */
    async imageOf(name: string, { accountId, region }: Target): Promise<string> {
      const ecs = new ECS(slipway.inAccount(accountId, region));
      const { services } = await ecs.describeServices({ cluster: name, services: [name] });
      const { taskDefinition } = await ecs.describeTaskDefinition({ taskDefinition: services![0]!.taskDefinition });
      return taskDefinition!.containerDefinitions![0]!.image!;
    },

    digestOf(image: string): string {
      const login = ["--tls-verify=false", `--creds=${REGISTRY_CREDENTIALS}`];
      const here = image.replace(/^[^/]+/, `docker://${registry.host}`);
      return execFileSync("skopeo", ["inspect", ...login, "--format={{.Digest}}", here], { encoding: "utf8" }).trim();
    },

    /** Each execution so far, with its run and the number of states that it has entered. */
    async executions(): Promise<{ run: string; states: number }[]> {
      const client = new SFN(slipway.emulator.config);
      const found = [];
      for (const { stateMachineArn } of (await client.listStateMachines({})).stateMachines!) {
        for await (const { executions } of paginateListExecutions({ client }, { stateMachineArn })) {
          for (const { executionArn } of executions!) {
            let states = 0;
            for await (const { events } of paginateGetExecutionHistory({ client }, { executionArn })) {
              states += events!.filter(({ type }) => type!.endsWith("StateEntered")).length;
            }
            found.push({ run: JSON.parse((await client.describeExecution({ executionArn })).input!).run, states });
          }
        }
      }
      return found;
    },

    stop: () => slipway.stop().finally(cleanUp),
  };
}

export type Journey = Awaited<ReturnType<typeof startJourney>>;

/** Empty where the run succeeded. */
export function errorsOf(run: RunView): unknown[] {
  return run.status === "succeeded" ? [] : [run.status, run.error, ...run.jobs.flatMap((job) => job.error ?? [])];
}

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { BatchGetProjectsCommand, CodeBuildClient } from "@aws-sdk/client-codebuild";
import { DescribeTaskDefinitionCommand, ECSClient } from "@aws-sdk/client-ecs";
import type { Recorder } from "./aws-calls.js";
import { ACCOUNT, type Emulator, REGION, withNode24 } from "./emulator.js";
import type { ServiceEvent } from "./events.js";
import type { IdentityService } from "./identities.js";
import { jsonReply } from "./proxy.js";

export interface Container {
  service: "fargate" | "codebuild";
  /** The task's ARN or the build's id. */
  id: string;
  /** The RunTask or StartBuild request. */
  request: any;
  env: Record<string, string>;
  /** The ARN of its session in its role. */
  identity: string;
  output: string;
  process?: ChildProcess;
  exitCode?: number;
  /** As the service would give it. */
  reason?: string;
  /** The version of Node that its runner reported, once that has started. */
  nodeVersion(): string | undefined;
  /** Starts one that was held. */
  start(): void;
  /** Ends it as the platform would. One that was held never starts. */
  kill(reason: string, signal?: NodeJS.Signals): Promise<void>;
}

interface Setting {
  emulator: Emulator;
  recorder: Recorder;
  folder: string;
  identities: IdentityService & { url: string };
  /** What stands in for the image and the network. */
  env: Record<string, string>;
  /** Gets the event that the service would send to EventBridge when a task or a build ends. */
  onEnd(event: ServiceEvent): void;
}

const NODE_OPTIONS = `--require ${JSON.stringify(fileURLToPath(new URL("report-node.cjs", import.meta.url)))}`;

const variables = (...lists: any[]) =>
  Object.fromEntries(lists.flatMap((list) => list ?? []).map(({ name, value }) => [name, value]));

/** ECS names a session by its task's id, and CodeBuild by the part of the build's id after the project. */
export function sessionOf(roleArn: string, id: string): string {
  const name = id.startsWith("arn:") ? id.split("/").at(-1) : `AWSCodeBuild-${id.split(":")[1]}`;
  return `arn:aws:sts::${ACCOUNT}:assumed-role/${roleArn.split("/").at(-1)}/${name}`;
}

function buildState({ process, exitCode, reason }: Container) {
  if (exitCode === undefined)
    return { buildStatus: "IN_PROGRESS", currentPhase: process ? "BUILD" : "QUEUED", phases: [] };
  const contexts = reason
    ? [{ statusCode: "CLIENT_ERROR", message: reason }]
    : [
        {
          statusCode: "COMMAND_EXECUTION_ERROR",
          message: `Error while executing command: (...). Reason: exit status ${exitCode}`,
        },
      ];
  const phaseStatus = exitCode === 0 ? "SUCCEEDED" : "FAILED";
  const phases = [
    { phaseType: process ? "BUILD" : "PROVISIONING", phaseStatus, contexts: exitCode === 0 ? [] : contexts },
  ];
  return { buildStatus: phaseStatus, currentPhase: "COMPLETED", phases };
}

function taskState({ process, exitCode, reason = "Essential container in task exited" }: Container) {
  if (exitCode === undefined) return { lastStatus: process ? "RUNNING" : "PROVISIONING" };
  return {
    lastStatus: "STOPPED",
    stoppedReason: reason,
    containers: [{ name: "runner", exitCode: process && exitCode }],
  };
}

function endEvent(container: Container): ServiceEvent {
  if (container.service === "fargate") {
    const clusterArn = `arn:aws:ecs:${REGION}:${ACCOUNT}:cluster/${container.request.cluster}`;
    return {
      source: "aws.ecs",
      "detail-type": "ECS Task State Change",
      detail: { clusterArn, ...taskState(container) },
    };
  }
  const detail = { "project-name": container.request.projectName, "build-status": buildState(container).buildStatus };
  return { source: "aws.codebuild", "detail-type": "CodeBuild Build State Change", detail };
}

/**
 * Without Docker the emulator only records a task or a build. Once it has accepted one, this starts the command of
 * the deployed definition as a process, with the environment that was asked for, and reports that process's state.
 */
export function runContainers({ emulator, recorder, folder, identities, env: machineEnv, onEnd }: Setting) {
  const containers = {
    started: [] as Container[],
    /** While true, new ones wait for `start` or `kill`. */ hold: false,
  };
  const find = (id: string) => containers.started.find((container) => container.id === id);

  function add(
    service: Container["service"],
    id: string,
    request: any,
    identity: string,
    command: string[],
    env: Record<string, string>,
  ) {
    const home = join(folder, `container-${containers.started.length}`);
    mkdirSync(home, { recursive: true });
    const report = join(home, ".runner-node");
    const ended = (exitCode: number) => {
      container.exitCode = exitCode;
      onEnd(endEvent(container));
    };
    const container: Container = {
      ...{ service, id, request, env, identity, output: "" },
      nodeVersion: () => (existsSync(report) ? readFileSync(report, "utf8") : undefined),
      start() {
        // The services give a path on a link-local address, which only they can serve.
        const role = {
          AWS_CONTAINER_CREDENTIALS_FULL_URI: `${identities.url}/${identities.issue(container.identity).accessKeyId}`,
        };
        const child = spawn(command[0]!, command.slice(1), {
          cwd: home,
          detached: true,
          stdio: ["ignore", "pipe", "pipe"],
          env: {
            HOME: home,
            TMPDIR: home,
            NODE_OPTIONS,
            ...machineEnv,
            PATH: withNode24(machineEnv.PATH),
            ...role,
            ...env,
          },
        });
        for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (container.output += chunk));
        child.on("exit", (code) => ended(code ?? 137));
        container.process = child;
      },
      async kill(reason, signal = "SIGKILL") {
        if (container.exitCode !== undefined) return;
        container.reason = reason;
        if (!container.process) return ended(1);
        process.kill(-container.process.pid!, signal);
        await once(container.process, "exit");
      },
    };
    containers.started.push(container);
    if (!containers.hold) container.start();
  }

  function after(action: string, change: (answer: any, input: any) => unknown) {
    recorder.interceptors.set(action, async (input, pass) => {
      const reply = await pass();
      if (reply.status !== 200) return reply;
      const answer = JSON.parse(reply.body.toString());
      await change(answer, input);
      return jsonReply(200, answer);
    });
  }

  after("ecs:RunTask", async ({ tasks: [task] }, input) => {
    const describe = new DescribeTaskDefinitionCommand({ taskDefinition: task.taskDefinitionArn });
    const { containerDefinitions, taskRoleArn } = (await new ECSClient(emulator.config).send(describe)).taskDefinition!;
    const definition = containerDefinitions![0]!;
    if (definition.name !== "runner" || !task.clusterArn.endsWith("/slipway")) return;
    const override = input.overrides.containerOverrides.find(({ name }: any) => name === definition.name);
    const command = [...definition.entryPoint!, ...definition.command!];
    add(
      "fargate",
      task.taskArn,
      input,
      sessionOf(taskRoleArn!, task.taskArn),
      command,
      variables(definition.environment, override.environment),
    );
  });
  after("ecs:DescribeTasks", ({ tasks }) => {
    for (const task of tasks) if (find(task.taskArn)) Object.assign(task, taskState(find(task.taskArn)!));
  });
  after("ecs:StopTask", (_, { task, reason }) => void find(task)?.kill(reason, "SIGTERM"));

  after("codebuild:StartBuild", async ({ build }, input) => {
    const get = new BatchGetProjectsCommand({ names: [input.projectName] });
    const project = (await new CodeBuildClient(emulator.config).send(get)).projects![0]!;
    const source: any = project.source;
    const { commands } = JSON.parse(source.buildspec ?? source.buildSpec).phases.build;
    const env = variables(project.environment!.environmentVariables, input.environmentVariablesOverride);
    add(
      "codebuild",
      build.id,
      input,
      sessionOf(project.serviceRole!, build.id),
      ["bash", "-ec", commands.join("\n")],
      env,
    );
  });
  after("codebuild:BatchGetBuilds", ({ builds }) => {
    for (const build of builds) Object.assign(build, buildState(find(build.id)!));
  });
  after("codebuild:StopBuild", (_, { id }) => void find(id)?.kill("The build was stopped"));

  return containers;
}

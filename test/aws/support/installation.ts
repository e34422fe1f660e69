import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { CloudFormationClient, ListStackResourcesCommand } from "@aws-sdk/client-cloudformation";
import { CloudWatchLogsClient, paginateFilterLogEvents } from "@aws-sdk/client-cloudwatch-logs";
import { InvokeCommand, LambdaClient } from "@aws-sdk/client-lambda";
import { CreateSecretCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { httpClient } from "../../../lib/api/http/client.js";
import type { FunctionKind } from "../../../lib/aws/names.js";
import type { Installation as Facts } from "../../../lib/aws/stack-facts.js";
import { hasEnded, type RunView } from "../../../lib/control/model/views.js";
import { startGitHubStandIn } from "../../support/github-stand-in.js";
import { startSlackStandIn } from "../../support/slack-stand-in.js";
import { deployAssembly, forEmulator, repositoryPath, synthesize } from "./assembly.js";
import { startRecorder } from "./aws-calls.js";
import { runContainers } from "./containers.js";
import { type Emulator, REGION, startEmulator } from "./emulator.js";
import { rulesFor } from "./events.js";
import { eventually } from "./eventually.js";
import { identityService } from "./identities.js";
import { type Exchange, forward, type Reply, serveExchanges } from "./proxy.js";
import { targetAccounts } from "./target-accounts.js";

export const ADMIN = "admin@example.com";

/** The two addresses are replaced by those of the stand-ins. */
const TEST_CONTEXT = {
  repositories: "acme/*",
  branches: "main,release/**",
  githubUrl: "https://github.invalid",
  slackApiUrl: "https://slack.invalid/api/",
};

export interface EmptyAccount {
  emulator: Emulator;
  github: Awaited<ReturnType<typeof startGitHubStandIn>>;
  folder: string;
  deploy(outdir: string, template: unknown): Promise<void>;
}

export interface InstallationOptions {
  /** Runs before the stack is deployed. If it deploys one, today's is an update of that. */
  before?(account: EmptyAccount): Promise<void>;
  /** Added to the environment of Fargate tasks and CodeBuild builds, such as a PATH with Terraform. */
  containerEnv?: Record<string, string>;
  /** As `cdk deploy` leaves it: with no administrator, and connected to neither GitHub nor Slack. */
  untouched?: boolean;
}

/**
 * Slipway as `cdk deploy` leaves it, on an emulator that enforces IAM, connected to stand-ins for GitHub and Slack.
 * Repositories of `acme` are allowed. Start one for each test file, and `stop` it.
 */
export async function startInstallation({ containerEnv, untouched, before }: InstallationOptions = {}) {
  const folder = mkdtempSync(join(tmpdir(), "slipway-installation-"));
  const recorder = await startRecorder(() => emulator.endpoint);
  const [{ outdir, template }, emulator, github, slack] = await Promise.all([
    synthesize(TEST_CONTEXT),
    // The emulator names an API `ID.execute-api.HOST`, which is no valid name with an address for its host.
    startEmulator({ AUTH: "true", AWS_ENDPOINT_URL: recorder.url, MINISTACK_HOST: "localhost" }),
    startGitHubStandIn(),
    startSlackStandIn(),
  ]);
  const { config } = emulator;
  let apiId = "";
  const requests: (Exchange & { at: number; reply: Reply })[] = [];
  const gateway = await serveExchanges(async (exchange) => {
    const at = Date.now();
    const path = `/_aws/execute-api/${apiId}/$default${exchange.path}`;
    const reply = await forward(emulator.endpoint, { ...exchange, path });
    requests.push({ ...exchange, at, reply });
    return reply;
  });
  const { url } = gateway;

  async function invoke(kind: FunctionKind, payload: unknown = {}): Promise<any> {
    const command = new InvokeCommand({ FunctionName: `slipway-${kind}`, Payload: JSON.stringify(payload) });
    const { FunctionError, Payload } = await new LambdaClient(config).send(command);
    if (FunctionError) throw new Error(`The function ${kind} failed: ${Payload?.transformToString()}`);
    return JSON.parse(Payload?.transformToString() || "null");
  }
  const administer = async (op: string, input = {}) => (await invoke("admin", { op, input })).result;

  const network = { ...emulator.env, AWS_ENDPOINT_URL: recorder.url } as Record<string, string>;
  const { AWS_ACCESS_KEY_ID: _, AWS_SECRET_ACCESS_KEY: __, ...withoutCredentials } = network;
  const sts = identityService(REGION);
  const identities = { ...sts, ...(await serveExchanges(sts.credentials)) };
  recorder.interceptors.set(
    "sts:GetCallerIdentity",
    async (_, pass, exchange) => sts.getCallerIdentity(exchange) ?? pass(),
  );
  const containers = runContainers({
    ...{ emulator, recorder, folder, identities },
    // A job's script can wait for a file that the test writes in `$SIGNALS`.
    env: { ...withoutCredentials, SIGNALS: folder, ...containerEnv },
    // The emulator takes no event in a service's name, so it is only asked which rules would match.
    onEnd: (event) =>
      void rulesFor(emulator, event)
        .then((rules) => rules.length > 0 && invoke("reconciler"))
        .catch(() => {}),
  });

  async function stop() {
    await Promise.all(containers.started.map((container) => container.kill("The test has ended")));
    await Promise.all([emulator.stop(), github.close(), slack.close(), gateway.close(), recorder.close()]);
    identities.close();
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  }

  const replacements = { [TEST_CONTEXT.githubUrl]: github.url, [TEST_CONTEXT.slackApiUrl]: slack.apiUrl };
  /** Deploys the stack. Each key of `changes` is a text in the template, replaced by its value from now on. */
  function deploy(changes: Record<string, string> = {}): Promise<void> {
    return deployAssembly(emulator, outdir, forEmulator(emulator, template, url, Object.assign(replacements, changes)));
  }

  let facts: Facts;
  let token = "";
  try {
    const deployOther: EmptyAccount["deploy"] = (assembly, other) =>
      deployAssembly(emulator, assembly, forEmulator(emulator, other, url, replacements));
    await before?.({ emulator, github, folder, deploy: deployOther });
    await deploy();
    const listed = await new CloudFormationClient(config).send(new ListStackResourcesCommand({ StackName: "Slipway" }));
    apiId = listed.StackResourceSummaries!.find((one) => one.ResourceType === "AWS::ApiGatewayV2::Api")!
      .PhysicalResourceId!;
    facts = await administer("describe");
    if (!untouched) {
      for (const [name, SecretString] of Object.entries({ github: github.appCredentials, slack: slack.credentials })) {
        await new SecretsManagerClient(config).send(
          new CreateSecretCommand({ Name: `slipway/integrations/${name}`, SecretString }),
        );
      }
      ({ token } = await administer("admit", { email: ADMIN }));
    }
  } catch (error) {
    await stop();
    throw error;
  }

  const cliEnv: NodeJS.ProcessEnv = { PATH: process.env.PATH, HOME: folder, ...network, SLIPWAY_TOKEN: token };

  /** Runs the built command as the person who installed: with AWS credentials, and signed in as `ADMIN`. */
  function cli(args: string[], { cwd = folder, input = "", env = {} } = {}) {
    const environment = { ...cliEnv, ...env };
    return new Promise<{ code: number; stdout: string; stderr: string; json(): any }>((resolve) => {
      execFile(
        process.execPath,
        [repositoryPath("dist/cli/slipway.js"), ...args],
        { cwd, env: environment },
        (error, stdout, stderr) =>
          resolve({ code: Number(error?.code ?? 0), stdout, stderr, json: () => JSON.parse(stdout) }),
      ).stdin!.end(input);
    });
  }

  /** What the functions have logged. */
  async function functionLog(): Promise<string> {
    const lines: string[] = [];
    const client = new CloudWatchLogsClient(config);
    for await (const { events = [] } of paginateFilterLogEvents(
      { client },
      { logGroupName: "/slipway/slipway/functions" },
    )) {
      lines.push(...events.map(({ message }) => message!).filter((line) => !/^(START|END|REPORT) /.test(line)));
    }
    return lines.join("\n");
  }

  async function get(path: string): Promise<any> {
    const response = await fetch(url + path, { headers: { authorization: `Bearer ${token}` } });
    if (!response.ok) throw new Error(`GET ${path}: ${response.status} ${await response.text()}`);
    return response.json();
  }

  const denied = () =>
    recorder.calls.filter((call) => call.denied).map(({ who, action, path }) => `${who} ${action} ${path}`);

  /** Waits for the run of a commit, or the one with an id, to satisfy `until`. By default that is to have ended. */
  async function runOf(shaOrId: string, until = (run: RunView): unknown => hasEnded(run.status)): Promise<RunView> {
    let last: RunView | undefined;
    const explain = async () =>
      [
        JSON.stringify(last),
        ...denied(),
        ...containers.started.map(({ output }) => output),
        (await functionLog()).slice(-6000),
      ].join("\n");
    const id = await eventually(
      `a run of ${shaOrId}`,
      async () => (await get("/api/runs")).runs.find((run: RunView) => run.sha === shaOrId || run.id === shaOrId)?.id,
      explain,
    );
    const met = async () => {
      last = await administer("viewRun", { run: id });
      if (until(last!)) return last;
      if (hasEnded(last!.status)) throw new Error(`The run ended too soon\n${await explain()}`);
      return undefined;
    };
    return eventually(`the run ${id}`, met, explain);
  }

  return {
    url,
    token,
    folder,
    facts,
    emulator,
    github,
    slack,
    containers,
    identities,
    deploy,
    /** As synthesized. */
    template,
    /** Every request to the installation's address, with its reply. */
    requests,
    /** Calls routes as `ADMIN`. */
    get client() {
      return httpClient(url, token);
    },
    get,
    cli,
    /** For a command that the test starts itself. It points the SDK at the emulator. */
    cliEnv,
    invoke,
    runOf,
    functionLog,
    /** Every AWS call of the functions, the runners and the command line. */
    calls: recorder.calls,
    interceptors: recorder.interceptors,
    denied,
    ...targetAccounts({ emulator, cli }),

    /** Delivers GitHub's signed push for a commit of a repository that `github.addRepository` made. */
    async push(repository: string, sha: string, options?: { branch?: string; forced?: boolean }): Promise<void> {
      const response = await fetch(`${url}/webhooks/github`, {
        method: "POST",
        ...github.delivery(repository, sha, options),
      });
      if (response.status !== 202) throw new Error(`The webhook answered ${response.status}: ${await response.text()}`);
    },
    stop,
  };
}

export type Installation = Awaited<ReturnType<typeof startInstallation>>;

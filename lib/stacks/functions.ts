import { existsSync } from "node:fs";
import { type CfnResource, Duration, IgnoreMode, Size } from "aws-cdk-lib";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import {
  Architecture,
  Code,
  Function as LambdaFunction,
  LoggingFormat,
  RecursiveLoop,
  Runtime,
} from "aws-cdk-lib/aws-lambda";
import type { LogGroup } from "aws-cdk-lib/aws-logs";
import { Construct } from "constructs";
import { STEP_QUEUE_SECONDS, STEP_RUN_SECONDS } from "../aws/compute/runner-spec.js";
import { FUNCTIONS, type FunctionKind, functionName } from "../aws/names.js";
import { Invalid } from "../base/errors.js";
import { distPath } from "../base/installed.js";
import { acknowledge, logGroup } from "./support.js";

/** Just under the 30 seconds after which API Gateway hangs up. */
const HTTP_SECONDS = 29;

/** Memory also buys CPU. A new account allows a function 3,008 MB at most. */
const SHAPES: Record<FunctionKind, { seconds: number; megabytes: number; description: string }> = {
  webhook: { seconds: 9, megabytes: 512, description: "Verifies GitHub's pushes and queues them" },
  synthesis: { seconds: 120, megabytes: 1024, description: "Turns a push into plans and starts their runs" },
  orchestrator: { seconds: 120, megabytes: 1024, description: "Answers the state machines" },
  broker: { seconds: HTTP_SECONDS, megabytes: 1024, description: "Trades a job's ticket for its work and credentials" },
  step: { seconds: STEP_RUN_SECONDS, megabytes: 1024, description: "Runs the steps that only call AWS" },
  reconciler: { seconds: 120, megabytes: 512, description: "Repairs what a lost event left" },
  sweeper: { seconds: 900, megabytes: 512, description: "Deletes old runs and unused state machines" },
  api: { seconds: HTTP_SECONDS, megabytes: 1024, description: "Serves the API and the dashboard" },
  slack: { seconds: HTTP_SECONDS, megabytes: 1769, description: "Answers Slack's buttons" },
  notifier: { seconds: 60, megabytes: 512, description: "Reports to GitHub and Slack" },
  admin: { seconds: 60, megabytes: 512, description: "Serves the commands admin, bootstrap and doctor" },
};

/** These two have bundles of their own, and no `Control`. */
const STANDALONE: FunctionKind[] = ["webhook", "step"];

/** Packs a function's bundle and the other named folders of the build output, keeping their paths. */
function packageOf(bundle: string, ...others: string[]): Code {
  const missing = [`lambdas/${bundle}`, ...others].find((folder) => !existsSync(distPath(folder)));
  if (missing) throw new Invalid(`${distPath(missing)} is missing. Run \`npm run build\` first.`);
  return Code.fromAsset(distPath(), {
    ignoreMode: IgnoreMode.GIT,
    exclude: ["/*", "!/lambdas", "/lambdas/*", `!/lambdas/${bundle}`, ...others.map((folder) => `!/${folder}`)],
  });
}

/** The Lambda functions, each with a role of its own that can at first only write its log. */
export class Functions extends Construct {
  readonly logs: LogGroup;
  readonly byKind: Record<FunctionKind, LambdaFunction>;
  /** Those that hold a `Control`. */
  readonly controlPlane: LambdaFunction[];

  constructor(scope: Construct, id: string, props: { installation: string; runnerLogs: LogGroup }) {
    super(scope, id);
    this.logs = logGroup(this, props.installation, "functions");
    const controlCode = packageOf("control", "dashboard", "runner");

    const create = (kind: FunctionKind): LambdaFunction => {
      const { seconds, megabytes, description } = SHAPES[kind];
      const bundle = STANDALONE.includes(kind) ? kind : "control";
      const logs = kind === "step" ? props.runnerLogs : this.logs;
      const role = new Role(this, `${kind}Role`, { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
      logs.grantWrite(role);
      return new LambdaFunction(this, kind, {
        // State machines hold the orchestrator's ARN for as long as they run, so the names never change.
        functionName: functionName(props.installation, kind),
        description,
        runtime: Runtime.NODEJS_24_X,
        architecture: Architecture.ARM_64,
        code: bundle === "control" ? controlCode : packageOf(bundle),
        handler: `lambdas/${bundle}/${kind}.handler`,
        timeout: Duration.seconds(seconds),
        memorySize: megabytes,
        role,
        logGroup: logs,
        loggingFormat: LoggingFormat.JSON,
        // Bundles and image layers pass through /tmp.
        ephemeralStorageSize: kind === "step" ? Size.gibibytes(10) : undefined,
        // The orchestrator starts executions that call it again, and Lambda's loop detection would drop the 17th call.
        recursiveLoop: kind === "orchestrator" ? RecursiveLoop.ALLOW : undefined,
      });
    };
    this.byKind = Object.fromEntries(FUNCTIONS.map((kind) => [kind, create(kind)])) as Functions["byKind"];
    this.controlPlane = FUNCTIONS.filter((kind) => !STANDALONE.includes(kind)).map((kind) => this.byKind[kind]);

    // The broker serves the runner's code, so an upgrade must replace it before the tickets that need the new runner.
    const resourceOf = (kind: FunctionKind) => this.byKind[kind].node.defaultChild as CfnResource;
    resourceOf("orchestrator").node.addDependency(resourceOf("broker"));

    acknowledge(this, { L1: "The runtime is pinned, and changes with a release of Slipway." });

    // Retrying a step repeats no work, since a ticket is claimed once. The reconciler just waits for its next turn.
    this.byKind.step.configureAsyncInvoke({ retryAttempts: 2, maxEventAge: Duration.seconds(STEP_QUEUE_SECONDS) });
    this.byKind.reconciler.configureAsyncInvoke({ retryAttempts: 0, maxEventAge: Duration.minutes(1) });
  }
}

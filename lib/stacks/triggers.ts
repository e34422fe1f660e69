import { Duration } from "aws-cdk-lib";
import { EventBus, Rule, type RuleProps, Schedule } from "aws-cdk-lib/aws-events";
import { LambdaFunction } from "aws-cdk-lib/aws-events-targets";
import { Construct } from "constructs";
import { alarmBusName, machinePrefix } from "../aws/names.js";
import type { Functions } from "./functions.js";
import type { Runners } from "./runners.js";
import { arnOf } from "./support.js";

/**
 * Schedules the reconciler and the sweeper. An event only wakes the reconciler, which reads the real state itself, so a
 * lost event delays it by a minute and a forged event does no harm.
 */
export class Triggers extends Construct {
  constructor(scope: Construct, id: string, props: { installation: string; functions: Functions; runners: Runners }) {
    super(scope, id);
    const { installation, functions, runners } = props;
    const reconcileOn = (name: string, rule: RuleProps) =>
      new Rule(this, name, { ...rule, targets: [new LambdaFunction(functions.byKind.reconciler)] });

    reconcileOn("EveryMinute", { schedule: Schedule.rate(Duration.minutes(1)) });
    // A runner that exits with 0 has reported its result, so only other exits need the reconciler.
    reconcileOn("TaskBroke", {
      eventPattern: {
        source: ["aws.ecs"],
        detailType: ["ECS Task State Change"],
        detail: {
          clusterArn: [runners.cluster.clusterArn],
          lastStatus: ["STOPPED"],
          containers: { exitCode: [{ "anything-but": 0 }, { exists: false }] },
        },
      },
    });
    reconcileOn("BuildBroke", {
      eventPattern: {
        source: ["aws.codebuild"],
        detailType: ["CodeBuild Build State Change"],
        detail: {
          "project-name": runners.projects.map((project) => project.projectName),
          "build-status": ["FAILED", "FAULT", "STOPPED", "TIMED_OUT"],
        },
      },
    });
    reconcileOn("ExecutionBroke", {
      eventPattern: {
        source: ["aws.states"],
        detailType: ["Step Functions Execution Status Change"],
        detail: {
          stateMachineArn: [{ prefix: arnOf(this, "states", `stateMachine:${machinePrefix(installation)}`) }],
          status: ["ABORTED", "FAILED", "TIMED_OUT"],
        },
      },
    });
    // `slipway bootstrap` lets each target account send to this bus.
    reconcileOn("AlarmChanged", {
      eventBus: new EventBus(this, "AlarmBus", { eventBusName: alarmBusName(installation) }),
      eventPattern: { source: ["aws.cloudwatch"], detailType: ["CloudWatch Alarm State Change"] },
    });

    new Rule(this, "Daily", {
      schedule: Schedule.rate(Duration.days(1)),
      targets: [new LambdaFunction(functions.byKind.sweeper)],
    });
  }
}

import { Duration, Stack } from "aws-cdk-lib";
import { Alarm, ComparisonOperator, type Metric, TreatMissingData } from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { FilterPattern, type LogGroup } from "aws-cdk-lib/aws-logs";
import { Topic } from "aws-cdk-lib/aws-sns";
import { EmailSubscription } from "aws-cdk-lib/aws-sns-subscriptions";
import { Construct } from "constructs";
import { type OwnAlarm, ownAlarmName } from "../aws/names.js";
import type { StackSettings } from "./settings.js";
import type { WorkQueue } from "./work-queue.js";

interface MonitoringProps {
  settings: StackSettings;
  functionLogs: LogGroup;
  pushes: WorkQueue;
  events: WorkQueue;
}

export class Monitoring extends Construct {
  readonly topic: Topic;

  constructor(scope: Construct, id: string, { settings, functionLogs, pushes, events }: MonitoringProps) {
    super(scope, id);
    this.topic = new Topic(this, "Topic", { enforceSSL: true });
    // Enforcing TLS replaces the topic's default policy, so CloudWatch must be allowed to publish again.
    this.topic.addToResourcePolicy(
      new PolicyStatement({
        principals: [new ServicePrincipal("cloudwatch.amazonaws.com")],
        actions: ["sns:Publish"],
        resources: [this.topic.topicArn],
        conditions: { StringEquals: { "aws:SourceAccount": Stack.of(this).account } },
      }),
    );
    if (settings.alarmEmail) this.topic.addSubscription(new EmailSubscription(settings.alarmEmail));

    const alarm = (kind: OwnAlarm, metric: Metric, problem: string) =>
      new Alarm(this, kind, {
        alarmName: ownAlarmName(settings.name, kind),
        alarmDescription: `${problem} Run \`slipway doctor\` for the fix.`,
        metric,
        threshold: 0,
        comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD,
        evaluationPeriods: 1,
        treatMissingData: TreatMissingData.NOT_BREACHING,
      }).addAlarmAction(new SnsAction(this.topic));

    // Errors are counted from the log, so one metric covers every function and the errors that became an HTTP 500.
    const errors = functionLogs.addMetricFilter("Errors", {
      metricNamespace: `Slipway/${settings.name}`,
      metricName: "Errors",
      filterPattern: FilterPattern.any(
        FilterPattern.stringValue("$.level", "=", "ERROR"),
        FilterPattern.stringValue("$.record.status", "=", "timeout"),
        FilterPattern.stringValue("$.record.status", "=", "error"),
      ),
    });
    alarm("errors", errors.metric({ statistic: "Sum", period: Duration.minutes(5) }), "A Slipway function failed.");
    alarm(
      "dead-pushes",
      pushes.deadLetters.metricApproximateNumberOfMessagesVisible(),
      "Slipway gave up planning a push.",
    );
    alarm(
      "dead-notifications",
      events.deadLetters.metricApproximateNumberOfMessagesVisible(),
      "Slipway gave up a report to GitHub or Slack.",
    );
  }
}

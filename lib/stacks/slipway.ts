import { CfnOutput, Stack, type StackProps } from "aws-cdk-lib";
import type { ISecurityGroup } from "aws-cdk-lib/aws-ec2";
import { ManagedPolicy, PermissionsBoundary } from "aws-cdk-lib/aws-iam";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import { Construct } from "constructs";
import { DEFAULT_INSTALLATION } from "../aws/names.js";
import { QUEUE_TRIES } from "../aws/queue-tries.js";
import type { AdminFacts, StackFacts } from "../aws/stack-facts.js";
import { Functions } from "./functions.js";
import { Gateway } from "./gateway.js";
import { Monitoring } from "./monitoring.js";
import { Permissions } from "./permissions.js";
import { checkRegion } from "./regions.js";
import { Runners } from "./runners.js";
import { readSettings, type SlipwayProps } from "./settings.js";
import { SignIn } from "./sign-in.js";
import { Storage } from "./storage.js";
import { Triggers } from "./triggers.js";
import { WorkQueue } from "./work-queue.js";

/** A whole installation, for a stack of your own. */
export class Slipway extends Construct {
  readonly installationName: string;
  /** The address of the dashboard and the API. */
  readonly url: string;
  /** With `domainName`: where its DNS record must point. */
  readonly domainTarget?: string;
  /** The redirect address to register with an OpenID Connect provider. */
  readonly callbackUrl: string;
  /** The names of what a backup must cover. */
  readonly stores: { table: string; bucket: string; stateBucket: string };
  /** Gets the alarms about Slipway itself. */
  readonly alarmTopic: ITopic;
  /** Jobs in a VPC come from this group, which a database can let in. */
  readonly runnerSecurityGroup: ISecurityGroup;

  constructor(scope: Construct, id: string, props: SlipwayProps = {}) {
    super(scope, id);
    const settings = readSettings(this, props);
    checkRegion(this, settings);
    const installation = settings.name;
    const stack = Stack.of(this);

    const { permissionsBoundaryName } = settings;
    if (permissionsBoundaryName) {
      PermissionsBoundary.of(this).apply(
        ManagedPolicy.fromManagedPolicyName(this, "Boundary", permissionsBoundaryName),
      );
    }

    const gateway = new Gateway(this, "Gateway", { settings });
    const { url, endpoint } = gateway;
    const storage = new Storage(this, "Storage", { dashboardUrl: url });
    const runners = new Runners(this, "Runners", { settings, url: endpoint });
    const signIn = new SignIn(this, "SignIn", { settings, url });
    const functions = new Functions(this, "Functions", { installation, runnerLogs: runners.logs });
    const { admin, api, broker, notifier, step, synthesis, webhook } = functions.byKind;
    const pushes = new WorkQueue(this, "Pushes", { consumer: synthesis, tries: QUEUE_TRIES.pushes });
    const events = new WorkQueue(this, "Events", { consumer: notifier, tries: QUEUE_TRIES.events });
    const permissions = new Permissions(this, "Permissions", { installation, functions, storage, runners });
    const monitoring = new Monitoring(this, "Monitoring", { settings, functionLogs: functions.logs, pushes, events });
    new Triggers(this, "Triggers", { installation, functions, runners });
    gateway.routeTo(functions);

    const stackFacts: StackFacts = {
      name: installation,
      partition: stack.partition,
      accountId: stack.account,
      region: stack.region,
      url,
      organization: settings.organization ?? installation,
      table: storage.table.tableName,
      bucket: storage.bucket.bucketName,
      stateBucket: storage.stateBucket.bucketName,
      sealKey: storage.sealKey.keyId,
      eventQueueUrl: events.queue.queueUrl,
      machineRoleArn: permissions.machineRole.roleArn,
      secretReaderRoleArn: permissions.secretReaderRole.roleArn,
      network: runners.network,
      githubUrl: settings.githubUrl,
      slackApiUrl: settings.slackApiUrl,
      repositories: settings.repositories,
      approvalDays: settings.approvalDays,
      retentionDays: settings.retentionDays,
    };
    for (const lambda of functions.controlPlane) {
      lambda.addEnvironment("SLIPWAY_DEPLOYMENT", stack.toJsonString(stackFacts));
      events.grantSend(lambda);
    }
    for (const lambda of [api, admin]) signIn.connect(lambda);
    const facts: AdminFacts = {
      stackName: stack.stackName,
      brokerRoleArn: broker.role?.roleArn ?? "",
      branches: settings.branches,
      permissionsBoundaryName,
      guarded: [gateway.arn, ...signIn.arns, pushes.queue.queueArn],
      deadPushesUrl: pushes.deadLetters.queueUrl,
      deadNotificationsUrl: events.deadLetters.queueUrl,
    };
    admin.addEnvironment("SLIPWAY_FACTS", stack.toJsonString(facts));
    api.addEnvironment("SLIPWAY_BLOB_HOST", storage.bucket.bucketRegionalDomainName);
    broker.addEnvironment("SLIPWAY_RUNNER_ROLES", stack.toJsonString(runners.roleNames));
    step.addEnvironment("SLIPWAY_URL", endpoint);
    webhook.addEnvironment("SLIPWAY_NAME", installation);
    webhook.addEnvironment("SLIPWAY_REPOSITORIES", settings.repositories.join(","));
    webhook.addEnvironment("SLIPWAY_BRANCHES", stack.toJsonString(settings.branches));
    for (const lambda of [webhook, synthesis]) {
      lambda.addEnvironment("SLIPWAY_PUSH_QUEUE", pushes.queue.queueUrl);
      pushes.grantSend(lambda);
    }

    this.installationName = installation;
    this.url = url;
    this.domainTarget = gateway.domain?.target;
    this.callbackUrl = signIn.callbackUrl;
    this.stores = { table: stackFacts.table, bucket: stackFacts.bucket, stateBucket: stackFacts.stateBucket };
    this.alarmTopic = monitoring.topic;
    this.runnerSecurityGroup = runners.securityGroup;
  }
}

export interface SlipwayStackProps extends StackProps, SlipwayProps {}

/** A stack that holds one installation, with outputs that say what to do next. */
export class SlipwayStack extends Stack {
  readonly slipway: Slipway;

  constructor(scope: Construct, id: string, props: SlipwayStackProps = {}) {
    super(scope, id, { description: "Slipway, a deployment orchestrator", ...props });
    this.slipway = new Slipway(this, "Slipway", props);
    const { installationName, url, domainTarget, callbackUrl, stores, alarmTopic, runnerSecurityGroup } = this.slipway;
    const name = installationName === DEFAULT_INSTALLATION ? "" : ` --name ${installationName}`;

    const output = (key: string, value: string, description: string) =>
      new CfnOutput(this, key, { value, description });
    output("Url", url, "The dashboard and the API");
    if (domainTarget) output("DomainTarget", domainTarget, "Where the DNS record of the domain must point");
    output("GitHubWebhookUrl", `${url}/webhooks/github`, "Where GitHub sends pushes");
    output("SlackUrl", `${url}/webhooks/slack`, "Where Slack sends button presses");
    output("CallbackUrl", callbackUrl, "The redirect address for an OpenID Connect provider");
    output("Table", stores.table, "Holds the records");
    output("Bucket", stores.bucket, "Holds plans, logs and bundles");
    output("StateBucket", stores.stateBucket, "Holds Terraform's state");
    output("AlarmTopic", alarmTopic.topicArn, "Gets the alarms about Slipway itself");
    output("RunnerSecurityGroup", runnerSecurityGroup.securityGroupId, "The security group of jobs in the VPC");
    output(
      "NextStep",
      `npx slipway admin YOUR_EMAIL --region ${this.region}${name}`,
      "Makes you an administrator and signs the command line in",
    );
  }
}

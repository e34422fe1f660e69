import { CodeBuildClient } from "@aws-sdk/client-codebuild";
import { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { ECSClient } from "@aws-sdk/client-ecs";
import { KMSClient } from "@aws-sdk/client-kms";
import { LambdaClient } from "@aws-sdk/client-lambda";
import { SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { GetServiceQuotaCommand, ServiceQuotasClient } from "@aws-sdk/client-service-quotas";
import { SFNClient } from "@aws-sdk/client-sfn";
import type { SQSClient } from "@aws-sdk/client-sqs";
import { STSClient } from "@aws-sdk/client-sts";
import { systemClock } from "../base/clock.js";
import type { Control, Settings } from "../control/control.js";
import type { Connection, Connections } from "../control/integrations.js";
import type { Notifier } from "../control/ports.js";
import { followingRenames } from "../control/repositories/store.js";
import { isDeliverable, queueOf } from "../integrations/deliver.js";
import { gitHubSource } from "../integrations/github/source.js";
import { allowList } from "../integrations/github/webhook.js";
import { INTEGRATIONS } from "../integrations/index.js";
import { normaliseName } from "../plan/resources.js";
import { builtInSteps } from "../steps/index.js";
import { CLIENT_CONFIG } from "./client.js";
import { codeBuildLauncher } from "./compute/codebuild.js";
import { fargateLauncher } from "./compute/fargate.js";
import { identify } from "./compute/identity.js";
import { lambdaLauncher } from "./compute/lambda.js";
import { managedCompute, type Sessions } from "./compute/managed.js";
import { FARGATE_QUOTA } from "./compute/quotas.js";
import { integrationSecretName, sessionArn } from "./names.js";
import { stsAccounts } from "./ports/accounts.js";
import { s3Blobs } from "./ports/blobs.js";
import { stepFunctionsEngine } from "./ports/engine.js";
import { dynamoRecords } from "./ports/records.js";
import { kmsSealer } from "./ports/sealer.js";
import { credentialStore } from "./ports/secret-store.js";
import { secretsManagerSecrets } from "./ports/secrets.js";
import { enqueue, queueClient } from "./queue.js";
import { readRunnerRoles, readStackFacts, type StackFacts } from "./stack-facts.js";

function settingsOf(stackFacts: StackFacts): Settings {
  const { organization, accountId, region } = stackFacts;
  return {
    organization: { name: organization, slug: normaliseName(organization), home: { accountId, region } },
    terraformStateBucket: stackFacts.stateBucket,
    dashboardUrl: stackFacts.url,
    approvalDays: stackFacts.approvalDays,
    retentionDays: stackFacts.retentionDays,
    skipWaits: false,
    heartbeatMs: 5000,
    runnerSilenceMs: 180_000,
    // Short poll delays are spent in the container, since a new one takes a minute to start and bills a minute.
    inlinePollSeconds: 60,
  };
}

function queueNotifier(client: SQSClient, queueUrl: string, integrations: Connections): Notifier {
  return {
    async publish(event) {
      if (isDeliverable({ integrations }, event)) await enqueue(client, queueUrl, queueOf(event), event);
    },
  };
}

/** The account's own value, never the default: a job fails on this answer. */
async function vcpuQuota(region: string): Promise<number | undefined> {
  const client = new ServiceQuotasClient({ ...CLIENT_CONFIG, region, maxAttempts: 2 });
  const request = { ServiceCode: FARGATE_QUOTA.service, QuotaCode: FARGATE_QUOTA.code };
  return (await client.send(new GetServiceQuotaCommand(request))).Quota?.Value;
}

/** The control plane on AWS. What it may really do depends on the role of the function that holds it. */
export function awsControl(stackFacts: StackFacts = readStackFacts()): Control {
  const { name } = stackFacts;
  const config = { ...CLIENT_CONFIG, region: stackFacts.region };
  const sts = new STSClient(config);
  const secretsManager = new SecretsManagerClient(config);
  const records = dynamoRecords(new DynamoDBClient(config), stackFacts.table);
  const urls: Partial<Record<string, string>> = { github: stackFacts.githubUrl, slack: stackFacts.slackApiUrl };
  const connectionTo = (integration: string): Connection => ({
    store: credentialStore(secretsManager, integrationSecretName(name, integration)),
    url: urls[integration],
  });
  const integrations = Object.fromEntries(INTEGRATIONS.map((one) => [one.name, connectionTo(one.name)]));
  const launchers = {
    light: lambdaLauncher(new LambdaClient(config), name),
    task: fargateLauncher(new ECSClient(config), stackFacts, () => vcpuQuota(stackFacts.region)),
    build: codeBuildLauncher(new CodeBuildClient(config), stackFacts),
  };
  const sessions: Sessions = {
    identify: (pass, proof) => identify(config, pass, proof),
    arnOf: (kind, session) => sessionArn(stackFacts, readRunnerRoles()[kind] ?? "", session),
  };

  return {
    settings: settingsOf(stackFacts),
    steps: builtInSteps,
    clock: systemClock,
    records,
    blobs: s3Blobs(config, stackFacts.bucket),
    secrets: secretsManagerSecrets({
      home: stackFacts,
      client: secretsManager,
      sts,
      records,
      sealer: kmsSealer(new KMSClient(config), stackFacts.sealKey),
      readerRoleArn: stackFacts.secretReaderRoleArn,
    }),
    engine: stepFunctionsEngine(new SFNClient(config), stackFacts, stackFacts.machineRoleArn),
    compute: managedCompute(launchers, sessions, systemClock),
    accounts: stsAccounts(sts, stackFacts),
    source: followingRenames(
      records,
      gitHubSource(integrations.github ?? connectionTo("github"), allowList(stackFacts.repositories)),
    ),
    notifier: queueNotifier(queueClient(config), stackFacts.eventQueueUrl, integrations),
    integrations,
  };
}

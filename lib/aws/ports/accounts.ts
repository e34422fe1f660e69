import { CloudWatchClient } from "@aws-sdk/client-cloudwatch";
import type { STSClient } from "@aws-sdk/client-sts";
import { messageOf, Refused } from "../../base/errors.js";
import type { JsonObject } from "../../base/json.js";
import type { Accounts, JobIdentity } from "../../control/ports.js";
import { type Artifact, StepTypes, type StepWork, type Target } from "../../plan/plan.js";
import { importRoleName, stageRoleName } from "../../plan/resources.js";
import { display, textOf } from "../../plan/value.js";
import type { AwsCredentials, AwsRole } from "../../step-kit/protocol.js";
import { CLIENT_CONFIG, isAwsError } from "../client.js";
import { alarmRoleName, externalId, type Home, homeRoleName, jobTags, roleArn } from "../names.js";
import {
  allow,
  PULL_BASE_IMAGES,
  PULL_IMAGE,
  PUSH_IMAGE,
  REGISTRY_LOGIN,
  repositoryArn,
  stageStatePattern,
  stateAccess,
  stateReading,
  verbatim,
} from "../policy.js";
import { assumeRole, LONGEST_SESSION_SECONDS, type SessionRequest, SHORTEST_SESSION_SECONDS } from "../sessions.js";
import { alarmState } from "./alarms.js";

type Place = Home & { stateBucket: string };

function textParam(work: StepWork, name: string): string | undefined {
  const value = work.params[name];
  return value && textOf(display(value));
}

/** The part of its pipeline's home role that one job needs. */
function homeStatements(
  home: Place,
  { pipeline, stage, readsStateOf = [] }: JobIdentity,
  work: StepWork,
): JsonObject[] {
  if (work.type === StepTypes.terraform && stage !== null) {
    const key = textParam(work, "state_key");
    const pattern = key === undefined ? stageStatePattern(pipeline, stage) : verbatim(key);
    const others = readsStateOf.flatMap((other) => [
      stageStatePattern(other.pipeline, stage),
      ...other.keys.map(verbatim),
    ]);
    return [
      ...stateAccess(home.partition, home.stateBucket, [pattern]),
      ...stateReading(home.partition, home.stateBucket, others),
    ];
  }
  const onImages = (actions: string[], artifacts: Artifact[]): JsonObject[] =>
    artifacts.flatMap((artifact) =>
      artifact.kind === "image"
        ? [allow(actions, [repositoryArn(home.partition, artifact.location, artifact.location.repository)])]
        : [],
    );
  const pushes = onImages(PUSH_IMAGE, work.produces ? [work.produces] : []);
  const pulls = onImages(PULL_IMAGE, work.mirrorsTo ? (work.consumes ?? []) : []);
  if (pushes.length > 0) return [REGISTRY_LOGIN, PULL_BASE_IMAGES, ...pushes];
  return pulls.length > 0 ? [REGISTRY_LOGIN, ...pulls] : [];
}

function importAccount(home: Home, work: StepWork): string | undefined {
  if (work.produces === undefined) return undefined;
  if (work.params.source_s3_url) return textParam(work, "source_account") ?? home.accountId;
  return textParam(work, "source_image_url")?.match(/^\d{12}/)?.[0];
}

/** The session that a job may have for a role, if any. */
function sessionFor(
  home: Place,
  identity: JobIdentity,
  work: StepWork,
  role: AwsRole,
): Pick<SessionRequest, "roleArn" | "tags" | "statements"> | undefined {
  const { project, pipeline, stage, target } = identity;
  const arn = (accountId: string, name: string) => roleArn(home.partition, accountId, name);
  switch (role) {
    case "stage":
      if (stage === null || target === undefined) return undefined;
      return {
        roleArn: arn(target.accountId, stageRoleName(pipeline, stage)),
        tags: jobTags(project, pipeline, stage),
      };
    case "home": {
      const statements = homeStatements(home, identity, work);
      if (statements.length === 0) return undefined;
      return { roleArn: arn(home.accountId, homeRoleName(pipeline)), tags: jobTags(project, pipeline), statements };
    }
    case "import": {
      const accountId = importAccount(home, work);
      if (accountId === undefined) return undefined;
      return { roleArn: arn(accountId, importRoleName(pipeline)), tags: jobTags(project, pipeline) };
    }
  }
}

export function stsAccounts(sts: STSClient, home: Place): Accounts {
  async function assume(request: Omit<SessionRequest, "externalId">): Promise<AwsCredentials> {
    try {
      return await assumeRole(sts, { ...request, externalId: externalId(home) });
    } catch (error) {
      if (!isAwsError(error, "AccessDenied")) throw error;
      throw new Refused(
        `Slipway may not assume ${request.roleArn}. Run \`slipway bootstrap\` in the pipeline's repository to create ` +
          `or update that role. AWS said: ${messageOf(error)}`,
      );
    }
  }

  // Clients are cached because each one keeps its credentials until they are about to expire.
  const alarmReaders = new Map<string, CloudWatchClient>();
  function alarmReader({ accountId, region }: Target): CloudWatchClient {
    const arn = roleArn(home.partition, accountId, alarmRoleName(home.name, region));
    const credentials = async () => {
      const session = await assume({ roleArn: arn, name: "alarms", seconds: SHORTEST_SESSION_SECONDS });
      return { ...session, expiration: new Date(session.expiration) };
    };
    const client = alarmReaders.get(arn) ?? new CloudWatchClient({ ...CLIENT_CONFIG, region, credentials });
    alarmReaders.set(arn, client);
    return client;
  }

  return {
    enabled: true,

    async credentials(job, role) {
      // A blueprint has no role, so it keeps its machine's credentials. Slipway's own runners have no useful rights.
      if (job.job.work.kind === "shell") return { kind: "ambient" };
      const session = sessionFor(home, job, job.job.work, role);
      if (session === undefined) return { kind: "none" };
      const credentials = await assume({ ...session, name: job.jobId, seconds: LONGEST_SESSION_SECONDS });
      return { kind: "temporary", credentials };
    },

    alarm: (target, name) => alarmState(alarmReader(target), name),
  };
}

import { AssumeRoleCommand, type STSClient } from "@aws-sdk/client-sts";
import type { JsonObject } from "../base/json.js";
import type { AwsCredentials } from "../step-kit/protocol.js";
import { required } from "./client.js";
import { policyDocument } from "./policy.js";

/** STS limits a role assumed by another role to an hour. Runners ask for new credentials before then. */
export const LONGEST_SESSION_SECONDS = 3600;
export const SHORTEST_SESSION_SECONDS = 900;
export const SESSION_POLICY_LENGTH = 2048;

export interface SessionRequest {
  roleArn: string;
  /** Shows in CloudTrail. */
  name: string;
  seconds: number;
  externalId?: string;
  tags?: Record<string, string>;
  /** The session may do only what both these statements and the role allow. */
  statements?: JsonObject[];
}

export async function assumeRole(client: STSClient, request: SessionRequest): Promise<AwsCredentials> {
  const { Credentials } = await client.send(
    new AssumeRoleCommand({
      RoleArn: request.roleArn,
      RoleSessionName: `slipway-${request.name.replace(/[^\w+=,.@-]/g, "-")}`.slice(0, 64),
      DurationSeconds: request.seconds,
      ExternalId: request.externalId,
      Tags: request.tags && Object.entries(request.tags).map(([Key, Value]) => ({ Key, Value })),
      Policy: request.statements && JSON.stringify(policyDocument(request.statements)),
    }),
  );
  return {
    accessKeyId: required(Credentials?.AccessKeyId, "an access key"),
    secretAccessKey: required(Credentials?.SecretAccessKey, "a secret key"),
    sessionToken: required(Credentials?.SessionToken, "a session token"),
    expiration: required(Credentials?.Expiration, "an expiry").toISOString(),
  };
}

import { DeleteSecretCommand, paginateListSecrets, type SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import type { STSClient } from "@aws-sdk/client-sts";
import { Invalid } from "../../base/errors.js";
import type { Records, Secrets } from "../../control/ports.js";
import { TableKeys } from "../../control/store/keys.js";
import { Table } from "../../control/store/table.js";
import { type SecretRef, scopePath, secretPath } from "../../plan/scope.js";
import type { AwsCredentials } from "../../step-kit/protocol.js";
import { isAwsError } from "../client.js";
import { type Home, userSecretName, userSecretPrefix } from "../names.js";
import { allow, policyDocument } from "../policy.js";
import { assumeRole, SESSION_POLICY_LENGTH, SHORTEST_SESSION_SECONDS } from "../sessions.js";
import type { Sealer } from "./sealer.js";
import { describeSecret, writeSecret } from "./secret-store.js";

const MAX_VALUE_BYTES = 65_536;
const MAX_NAME_LENGTH = 512;
const RECOVERY_DAYS = 7;

interface Listed {
  name: string;
  updatedAt: string;
}

export interface SecretsOptions {
  home: Home;
  client: SecretsManagerClient;
  sts: STSClient;
  records: Records;
  sealer: Sealer;
  readerRoleArn: string;
}

function unescapeName(segment: string): string {
  const bytes = segment.replace(/=([0-9a-f]{2})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(bytes, "latin1").toString();
}

export function secretsManagerSecrets({ home, client, sts, records, sealer, readerRoleArn }: SecretsOptions): Secrets {
  const prefix = userSecretPrefix(home.name);
  // ListSecrets lags by up to five minutes, so the names that Slipway writes are also kept in this table.
  const written = new Table<Listed>({ records }, TableKeys.secrets);

  const idOf = (ref: SecretRef) => userSecretName(home.name, ref);

  async function exists(ref: SecretRef): Promise<boolean> {
    if (idOf(ref).length > MAX_NAME_LENGTH) return false;
    const found = await describeSecret(client, idOf(ref));
    return found !== undefined && found.DeletedDate === undefined;
  }

  async function listedByService(folder: string): Promise<Listed[]> {
    const listed: Listed[] = [];
    const filter = { Filters: [{ Key: "name" as const, Values: [folder] }] };
    for await (const page of paginateListSecrets({ client, pageSize: 100 }, filter)) {
      for (const { Name, LastChangedDate = new Date(0) } of page.SecretList ?? []) {
        if (!Name?.startsWith(folder) || Name.includes("/", folder.length)) continue;
        listed.push({ name: unescapeName(Name.slice(folder.length)), updatedAt: LastChangedDate.toISOString() });
      }
    }
    return listed;
  }

  /** Splits the secrets among sessions until each session's policy fits. The role pins the account and region. */
  async function batches(
    refs: SecretRef[],
    jobId: string,
  ): Promise<{ secretIds: Record<string, string>; credentials: AwsCredentials }[]> {
    const arns = refs.map((ref) => `arn:${home.partition}:secretsmanager:*:*:secret:${idOf(ref)}-??????`);
    const statements = [allow(["secretsmanager:GetSecretValue"], arns)];
    if (refs.length === 1 || JSON.stringify(policyDocument(statements)).length <= SESSION_POLICY_LENGTH) {
      try {
        const request = { roleArn: readerRoleArn, name: jobId, seconds: SHORTEST_SESSION_SECONDS, statements };
        const secretIds = Object.fromEntries(refs.map((ref) => [secretPath(ref), idOf(ref)]));
        return [{ secretIds, credentials: await assumeRole(sts, request) }];
      } catch (error) {
        // STS has a second limit, on the compressed policy, which only it can compute.
        if (refs.length === 1 || !isAwsError(error, "PackedPolicyTooLargeException")) throw error;
      }
    }
    const half = Math.ceil(refs.length / 2);
    return (await Promise.all([batches(refs.slice(0, half), jobId), batches(refs.slice(half), jobId)])).flat();
  }

  return {
    ...sealer,
    exists,

    async set(ref, value) {
      const bytes = Buffer.byteLength(value);
      if (bytes === 0 || bytes > MAX_VALUE_BYTES) {
        throw new Invalid(`A secret holds 1 to ${MAX_VALUE_BYTES} bytes, and ${ref.name} has ${bytes}`);
      }
      if (idOf(ref).length > MAX_NAME_LENGTH) {
        throw new Invalid(`The name ${ref.name} and its scope exceed Secrets Manager's ${MAX_NAME_LENGTH} characters`);
      }
      await writeSecret(client, idOf(ref), value);
      await written.set(secretPath(ref), { name: ref.name, updatedAt: new Date().toISOString() });
    },

    async delete(ref) {
      const existed = await exists(ref);
      if (existed) {
        await client.send(new DeleteSecretCommand({ SecretId: idOf(ref), RecoveryWindowInDays: RECOVERY_DAYS }));
      }
      await written.delete(secretPath(ref));
      return existed;
    },

    async list(scope) {
      const sources = await Promise.all([listedByService(prefix + scopePath(scope)), written.all(scopePath(scope))]);
      const listed: Listed[] = [];
      for (const name of [...new Set(sources.flat().map((secret) => secret.name))].sort()) {
        const dates = sources.flatMap((source) => source.find((secret) => secret.name === name)?.updatedAt ?? []);
        if (dates.length < sources.length && !(await exists({ scope, name }))) continue;
        listed.push({ name, updatedAt: new Date(Math.max(...dates.map(Date.parse))).toISOString() });
      }
      return listed;
    },

    async grant(refs, jobId) {
      if (refs.length === 0) return { kind: "values", values: {} };
      return { kind: "secretsManager", region: home.region, batches: await batches(refs, jobId) };
    },
  };
}

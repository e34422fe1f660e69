import { UserError } from "../../base/errors.js";
import { isJsonObject, type Json, mapValues } from "../../base/json.js";
import { type SecretRef, secretPath } from "../../plan/scope.js";
import { literal, type Part, partsOf, template, type Value } from "../../plan/value.js";
import type { SecretGrant } from "../../step-kit/protocol.js";
import type { Masker } from "./masker.js";

type SecretPart = Extract<Part, { kind: "secret" }>;

/** Fetches a grant's secret values, keyed by `secretPath`. A secret that no longer exists is left out. */
export async function redeemSecrets(grant: SecretGrant): Promise<Record<string, string>> {
  if (grant.kind === "values") return grant.values;
  const { GetSecretValueCommand, SecretsManagerClient } = await import("@aws-sdk/client-secrets-manager");
  const values: Record<string, string> = {};
  for (const { secretIds, credentials } of grant.batches) {
    const client = new SecretsManagerClient({
      region: grant.region,
      credentials: { ...credentials, expiration: new Date(credentials.expiration) },
      maxAttempts: 6,
    });
    const read = async ([path, SecretId]: [string, string]): Promise<void> => {
      try {
        const { SecretString, SecretBinary = [] } = await client.send(new GetSecretValueCommand({ SecretId }));
        values[path] = SecretString ?? Buffer.from(SecretBinary).toString();
      } catch (error) {
        const { name, message } = error as Error;
        // InvalidRequestException is the answer for a secret that is scheduled for deletion.
        if (name === "ResourceNotFoundException" || name === "InvalidRequestException") return;
        throw new UserError(`Secrets Manager did not give the secret ${path}: ${name}: ${message}`);
      }
    };
    await Promise.all(Object.entries(secretIds).map(read)).finally(() => client.destroy());
  }
  return values;
}

/** The secrets of one call: fills them into what the job is given, and takes them out of what it returns. */
export class JobSecrets {
  private readonly named = new Map<string, { part: SecretPart; value: string }>();

  constructor(private readonly masker: Masker) {}

  /** Fetches the secrets that the values refer to, and adds them to the masker. */
  async load(values: Value[], grant: () => Promise<SecretGrant>): Promise<void> {
    const parts = values.flatMap(partsOf);
    const wanted = parts.filter((part) => part.kind === "secret");
    const found = wanted.length > 0 ? await redeemSecrets(await grant()) : {};
    for (const part of wanted) {
      const path = secretPath(part.ref);
      const value = found[path];
      if (value === undefined || this.named.has(path)) continue;
      this.named.set(path, { part, value });
      this.masker.add(value);
    }
    for (const part of parts) if (part.kind === "sensitive") this.masker.add(part.value);
  }

  reveal(ref: SecretRef): string {
    const secret = this.named.get(secretPath(ref));
    if (!secret) throw new UserError(`Missing secret/variable: the secret ${ref.name} is not set`);
    return secret.value;
  }

  /** Makes data safe to store: a verbatim secret becomes a reference, and any other form is marked sensitive. */
  conceal(data: Json): Value {
    if (!this.holds(data)) return literal(data);
    if (Array.isArray(data)) return { kind: "list", items: data.map((item) => this.conceal(item)) };
    if (isJsonObject(data) && !Object.keys(data).some((key) => this.masker.holds(key))) {
      return { kind: "map", entries: mapValues(data, (entry) => this.conceal(entry)) };
    }
    const parts = typeof data === "string" ? this.references(data) : [];
    const isClean = parts.length > 0 && !parts.some((part) => part.kind === "data" && this.holds(part.value));
    return isClean ? template(...parts) : template({ kind: "sensitive", value: data });
  }

  private holds(data: Json): boolean {
    if (Array.isArray(data)) return data.some((item) => this.holds(item));
    if (isJsonObject(data)) return Object.entries(data).some((entry) => this.holds(entry));
    return this.masker.holds(`${data}`);
  }

  private references(text: string): Part[] {
    const secrets = [...this.named.values()].filter(({ value }) => value !== "");
    let parts: Part[] = [{ kind: "data", value: text }];
    for (const { part: secret, value } of secrets.sort((a, b) => b.value.length - a.value.length)) {
      parts = parts.flatMap((part) =>
        part.kind === "data"
          ? `${part.value}`.split(value).flatMap((piece, index): Part[] => {
              return [...(index > 0 ? [secret] : []), ...(piece ? [{ kind: "data" as const, value: piece }] : [])];
            })
          : [part],
      );
    }
    return parts;
  }
}

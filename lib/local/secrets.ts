import { randomBytes } from "node:crypto";
import { linkSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { decrypt, encrypt, KEY_BYTES } from "../base/cipher.js";
import { codeOf } from "../base/errors.js";
import { randomKey } from "../base/hash.js";
import { isoTime } from "../base/time.js";
import type { Clock, Records, Secrets } from "../control/ports.js";
import { TableKeys } from "../control/store/keys.js";
import { Table } from "../control/store/table.js";
import { type SecretRef, scopePath, secretPath } from "../plan/scope.js";

/** A `--secret`: it lives in this process alone. `scope` is a stage's or an environment's name. */
export interface GivenSecret {
  scope: string | null;
  name: string;
  value: string;
}

interface StoredSecret {
  name: string;
  ciphertext: string;
  updatedAt: string;
}

/** Loads or creates the key. Linking fails if the file exists, so racing processes all end up with the same key. */
function loadKey(file: string): Buffer {
  const draft = `${file}.${randomKey()}`;
  try {
    writeFileSync(draft, randomBytes(KEY_BYTES), { mode: 0o600 });
    linkSync(draft, file);
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  } finally {
    rmSync(draft, { force: true });
  }
  return readFileSync(file);
}

function scopeName({ scope }: SecretRef): string | null {
  if (scope.kind === "pipeline") return scope.stage ?? null;
  return scope.kind === "stage" ? scope.stage : scope.kind === "environment" ? scope.environment : null;
}

export function localSecrets(options: {
  records: Records;
  clock: Clock;
  keyFile: string;
  given: GivenSecret[];
}): Secrets {
  const stored = new Table<StoredSecret>(options, TableKeys.secrets);
  let loaded: Buffer | undefined;
  const key = (): Buffer => {
    loaded ??= loadKey(options.keyFile);
    return loaded;
  };
  const seal = async (plaintext: string) => encrypt(key(), plaintext).toString("base64");
  const unseal = async (ciphertext: string) => decrypt(key(), Buffer.from(ciphertext, "base64")).toString();
  const given = (ref: SecretRef) =>
    options.given.findLast((secret) => secret.name === ref.name && secret.scope === scopeName(ref));
  /** The last resort, so that a secret meant for `secret()` never replaces a stage's own of the same name. */
  const givenForAll = (ref: SecretRef, inOneStage = false) =>
    inOneStage && ref.scope.kind === "stage" ? given({ scope: { kind: "global" }, name: ref.name }) : undefined;

  return {
    seal,
    unseal,

    async set(ref, value) {
      const updatedAt = isoTime(options.clock.now());
      await stored.set(secretPath(ref), { name: ref.name, ciphertext: await seal(value), updatedAt });
    },

    async delete(ref) {
      const existed = (await stored.get(secretPath(ref))) !== undefined;
      await stored.delete(secretPath(ref));
      return existed;
    },

    async list(scope) {
      return (await stored.all(scopePath(scope))).map(({ name, updatedAt }) => ({ name, updatedAt }));
    },

    async exists(ref, inOneStage) {
      return (
        (given(ref) ?? givenForAll(ref, inOneStage)) !== undefined || (await stored.get(secretPath(ref))) !== undefined
      );
    },

    async grant(refs, _jobId, inOneStage) {
      const values: Record<string, string> = {};
      for (const ref of refs) {
        const kept = await stored.get(secretPath(ref));
        const value =
          given(ref)?.value ?? (kept && (await unseal(kept.ciphertext))) ?? givenForAll(ref, inOneStage)?.value;
        if (value !== undefined) values[secretPath(ref)] = value;
      }
      return { kind: "values", values };
    },
  };
}

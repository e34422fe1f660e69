import type { z } from "zod";
import { UserError } from "../../base/errors.js";
import { parseJson } from "../../base/json.js";
import type { CredentialStore } from "../../control/integrations.js";

/** Undefined until credentials are stored. A new installation's store is empty or holds `{}`. */
export async function readCredentials<T>(
  store: CredentialStore,
  schema: z.ZodType<T>,
  service: string,
): Promise<T | undefined> {
  const text = (await store.read())?.trim();
  if (!text || text === "{}") return undefined;
  const parsed = schema.safeParse(parseJson(text));
  if (parsed.success) return parsed.data;
  // A parser's own message could quote the secret.
  throw new UserError(`The stored ${service} credentials cannot be read. Connect ${service} again.`);
}

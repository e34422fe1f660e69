import { DecryptCommand, GenerateDataKeyCommand, type KMSClient } from "@aws-sdk/client-kms";
import { decrypt, encrypt, KEY_BYTES } from "../../base/cipher.js";
import type { Secrets } from "../../control/ports.js";
import { required } from "../client.js";

export type Sealer = Pick<Secrets, "seal" | "unseal">;

/** KMS encrypts at most 4 KB, so each text is encrypted with a fresh data key, stored wrapped in front of it. */
export function kmsSealer(client: KMSClient, keyId: string): Sealer {
  return {
    async seal(plaintext) {
      const key = await client.send(new GenerateDataKeyCommand({ KeyId: keyId, NumberOfBytes: KEY_BYTES }));
      const wrapped = Buffer.from(required(key.CiphertextBlob, "a wrapped key"));
      const sealed = encrypt(required(key.Plaintext, "a data key"), plaintext);
      return `${wrapped.toString("base64")}.${sealed.toString("base64")}`;
    },

    async unseal(ciphertext) {
      const [wrapped = "", sealed = ""] = ciphertext.split(".");
      const key = await client.send(
        new DecryptCommand({ KeyId: keyId, CiphertextBlob: Buffer.from(wrapped, "base64") }),
      );
      return decrypt(required(key.Plaintext, "a data key"), Buffer.from(sealed, "base64")).toString();
    },
  };
}

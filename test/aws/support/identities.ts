import { createHash, createHmac, randomBytes } from "node:crypto";
import { type Exchange, jsonReply, type Reply } from "./proxy.js";

const hex = (bytes: number) => randomBytes(bytes).toString("hex");
const digest = (data: string | Buffer) => createHash("sha256").update(data).digest("hex");
const hmac = (key: string | Buffer, data: string) => createHmac("sha256", key).update(data).digest();
const xml = (status: number, body: string): Reply => ({
  status,
  headers: { "content-type": "text/xml" },
  body: Buffer.from(body),
});
const refusal = (code: string) =>
  xml(403, `<ErrorResponse><Error><Type>Sender</Type><Code>${code}</Code></Error></ErrorResponse>`);

/** Sessions, and an STS that checks their signatures, which the emulator does not. It shares no code with the SDK. */
export function identityService(region: string) {
  const sessions = new Map<string, { arn: string; secretAccessKey: string; sessionToken: string }>();
  return {
    issue(arn: string) {
      const credentials = {
        accessKeyId: `ASIA${hex(8).toUpperCase()}`,
        secretAccessKey: hex(20),
        sessionToken: hex(400),
      };
      sessions.set(credentials.accessKeyId, { arn, ...credentials });
      return credentials;
    },

    /** The container credential endpoint, at `/ACCESS_KEY`. */
    async credentials({ path }: Exchange): Promise<Reply> {
      const AccessKeyId = path.slice(1);
      const { secretAccessKey: SecretAccessKey, sessionToken: Token } = sessions.get(AccessKeyId)!;
      return jsonReply(200, { AccessKeyId, SecretAccessKey, Token, Expiration: new Date(Date.now() + 3_600_000) });
    },

    /** Undefined for an access key that was not issued here. */
    getCallerIdentity({ method, path, headers, body }: Exchange): Reply | undefined {
      const [, key = "", scope = "", signed = "", signature] =
        /Credential=(\w+)\/(\S+), SignedHeaders=(\S+), Signature=(\w+)$/.exec(headers.authorization ?? "") ?? [];
      const session = sessions.get(key);
      if (!session) return undefined;
      if (headers["x-amz-security-token"] !== session.sessionToken) return refusal("InvalidClientTokenId");
      const date = String(headers["x-amz-date"]);
      const age = Date.now() - Date.parse(date.replace(/(....)(..)(..)T(..)(..)/, "$1-$2-$3T$4:$5:"));
      const lines = signed.split(";").map((name) => `${name}:${headers[name]}\n`);
      const request = [method, path, "", lines.join(""), signed, digest(body)].join("\n");
      const signingKey = scope.split("/").reduce<string | Buffer>(hmac, `AWS4${session.secretAccessKey}`);
      const valid =
        Math.abs(age) < 900_000 &&
        headers.host === `sts.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}` &&
        scope === `${date.slice(0, 8)}/${region}/sts/aws4_request` &&
        signature === hmac(signingKey, ["AWS4-HMAC-SHA256", date, scope, digest(request)].join("\n")).toString("hex");
      if (!valid) return refusal("SignatureDoesNotMatch");
      const result = `<GetCallerIdentityResult><Arn>${session.arn}</Arn></GetCallerIdentityResult>`;
      return xml(200, `<GetCallerIdentityResponse>${result}</GetCallerIdentityResponse>`);
    },
  };
}

export type IdentityService = ReturnType<typeof identityService>;

import { Sha256 } from "@aws-crypto/sha256-js";
import { GetCallerIdentityCommand, STSClient, type STSClientConfig } from "@aws-sdk/client-sts";
import { SignatureV4 } from "@smithy/signature-v4";
import * as z from "zod";
import { Refused } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { parseJson } from "../../base/json.js";
import type { Pass } from "../../step-kit/protocol.js";
import { isAwsError, required } from "../client.js";

// A runner signs STS's GetCallerIdentity and does not send it. The broker sends it, and learns who signed.
// The signature covers the pass, so it is useless with another ticket or key.

type Signer = Pick<ConstructorParameters<typeof SignatureV4>[0], "credentials" | "region">;

const BODY = "Action=GetCallerIdentity&Version=2011-06-15";
/** Without this list, a signature that was made for another service's sign-in would do too. */
const SIGNED_HEADERS = "content-type;host;x-amz-date;x-amz-security-token;x-slipway-pass";
const SIGNATURE = new RegExp(
  `^AWS4-HMAC-SHA256 Credential=[\\w/-]+, SignedHeaders=${SIGNED_HEADERS}, Signature=[0-9a-f]{64}$`,
);

/** The headers that signing adds. The broker takes nothing else from a claim: no address, and no action. */
const ProofSchema = z.object({
  authorization: z.string().regex(SIGNATURE),
  "x-amz-date": z.string().regex(/^\d{8}T\d{6}Z$/),
  "x-amz-security-token": z.string().regex(/^[!-~]+$/),
});

const REJECTIONS = ["SignatureDoesNotMatch", "IncompleteSignature", "InvalidClientTokenId", "ExpiredToken"];

function questionHeaders(region: string, { ticket, key }: Pass) {
  const { url } = new STSClient({ region }).config.endpointProvider({ Region: region });
  return {
    "content-type": "application/x-www-form-urlencoded",
    host: url.host,
    "x-slipway-pass": sha256(JSON.stringify([ticket, key])),
  };
}

/** Needs no call to AWS, and no permission. */
export async function proveIdentity(pass: Pass, signer: Signer & { region: string }): Promise<string> {
  const headers = questionHeaders(signer.region, pass);
  const signing = new SignatureV4({ ...signer, service: "sts", sha256: Sha256, applyChecksum: false });
  const question = { method: "POST", protocol: "https:", hostname: headers.host, path: "/", headers, body: BODY };
  const signed = ProofSchema.parse((await signing.sign(question)).headers);
  return Buffer.from(JSON.stringify(signed)).toString("base64url");
}

/** Gives the ARN of whoever made the proof for this pass. Throws `Refused` if nobody did. */
export async function identify(config: STSClientConfig & { region: string }, pass: Pass, proof: string) {
  const signed = ProofSchema.safeParse(parseJson(Buffer.from(proof, "base64url").toString())).data;
  if (!signed) throw new Refused("The claim's proof of identity is not a signed request to STS");
  const headers = { ...questionHeaders(config.region, pass), ...signed, "content-length": `${BODY.length}` };
  const client = new STSClient({
    ...config,
    signer: { sign: async (request) => ({ ...request, body: BODY, headers }) },
  });
  try {
    return required((await client.send(new GetCallerIdentityCommand({}))).Arn, "the caller's ARN");
  } catch (error) {
    if (!isAwsError(error, ...REJECTIONS)) throw error;
    // STS's own message may quote the signed request, with its session token.
    throw new Refused(`STS rejects the claim's proof of identity: ${(error as Error).name}`);
  } finally {
    client.destroy();
  }
}

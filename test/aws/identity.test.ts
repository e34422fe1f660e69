import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { identify, proveIdentity } from "../../lib/aws/compute/identity.js";
import { Refused } from "../../lib/base/errors.js";
import { identityService } from "./support/identities.js";
import { jsonReply, serveExchanges } from "./support/proxy.js";

const ARN = "arn:aws:sts::000000000000:assumed-role/Task/1";
const pass = { ticket: "ticket", key: "key" };
afterEach(() => void vi.useRealTimers());

async function startSts(region = "eu-west-1") {
  const sts = identityService(region);
  const server = await serveExchanges(async (exchange) => sts.getCallerIdentity(exchange) ?? jsonReply(503, {}));
  onTestFinished(server.close);
  const credentials = sts.issue(ARN);
  return {
    prove: (changes = {}) => proveIdentity(pass, { region, credentials: { ...credentials, ...changes } }),
    identify: (proof: string, as = pass) => identify({ region, endpoint: server.url, maxAttempts: 1 }, as, proof),
  };
}

test.each(["eu-west-1", "us-east-1", "us-gov-west-1", "cn-north-1"])(
  "a proof names its maker in %s",
  async (region) => {
    const sts = await startSts(region);
    expect(await sts.identify(await sts.prove())).toBe(ARN);
  },
);

test("a proof is good for one ticket and key, and for a short time", async () => {
  const sts = await startSts();
  const proof = await sts.prove();
  for (const other of [{ key: "other" }, { ticket: "other" }]) {
    await expect(sts.identify(proof, { ...pass, ...other })).rejects.toThrow(Refused);
  }
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 16 * 60_000 });
  await expect(sts.identify(proof)).rejects.toThrow("SignatureDoesNotMatch");
});

test("what is no proof is refused, as is a signature that leaves out the pass", async () => {
  const sts = await startSts();
  const unbound = `${Buffer.from(await sts.prove(), "base64url")}`.replace(";x-slipway-pass", "");
  for (const text of ["", "{", "null", unbound]) {
    await expect(sts.identify(Buffer.from(text).toString("base64url"))).rejects.toThrow("not a signed request");
  }
  await expect(sts.identify(await sts.prove({ secretAccessKey: "guessed" }))).rejects.toThrow(Refused);
});

test("an outage of STS is no refusal, so the runner asks again", async () => {
  const sts = await startSts();
  const failure = await sts.identify(await sts.prove({ accessKeyId: "ASIAUNKNOWN" })).catch((error) => error);
  expect([failure instanceof Refused, failure.$metadata.httpStatusCode]).toEqual([false, 503]);
});

import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { redeemSecrets } from "../../lib/runner/masking/secrets.js";
import type { AwsCredentials } from "../../lib/step-kit/protocol.js";
import { temporaryFolder } from "../support/folders.js";
import { type JobOptions, runJob, stepWork } from "./harness.js";

const credentials = (accessKeyId: string, minutes: number): AwsCredentials => ({
  accessKeyId,
  secretAccessKey: `secret-of-${accessKeyId}`,
  sessionToken: `token-of-${accessKeyId}`,
  expiration: new Date(Date.now() + minutes * 60_000).toISOString(),
});

/** Asks the real SDK's default chain, twice, in a job on a machine that has credentials in every usual place. */
function whoAmI(grant: JobOptions["credentials"], after = ":") {
  const HOME = temporaryFolder();
  mkdirSync(join(HOME, ".aws"));
  writeFileSync(join(HOME, ".aws/credentials"), "[default]\naws_access_key_id=FILE\naws_secret_access_key=x\n");
  const env = {
    HOME,
    AWS_ACCESS_KEY_ID: "MACHINE",
    AWS_CONTAINER_CREDENTIALS_FULL_URI: "http://127.0.0.1:9/task-role",
    CHAIN: createRequire(import.meta.url).resolve("@aws-sdk/credential-provider-node"),
  };
  const commands = `"${process.execPath}" -e '
    const ask = () => require(process.env.CHAIN).defaultProvider()().then((c) => c.accessKeyId + " " + c.secretAccessKey, () => "nobody");
    ask().then(async (first) => console.log(first, await ask(), process.env.AWS_REGION))'; ${after}`;
  const target = { accountId: "111111111111", region: "eu-west-1" };
  return runJob(stepWork("SLIPWAY:SCRIPT:RUN", { commands }), {
    credentials: grant,
    machine: { env },
    assignment: { target },
  });
}

test("a job that may not call AWS finds no credentials", async () => {
  const job = await whoAmI(
    () => ({ kind: "none" }),
    'echo "$AWS_EC2_METADATA_DISABLED[$AWS_CONTAINER_CREDENTIALS_FULL_URI]"',
  );
  expect(job.log).toBe("nobody nobody eu-west-1\ntrue[]\n");
});

test("a job with the machine's credentials keeps them", async () => {
  expect((await whoAmI(() => ({ kind: "ambient" }))).log).toBe("MACHINE test MACHINE test eu-west-1\n");
});

test("a role's credentials renew before they expire, are masked, and need the job's token", async () => {
  const issued = [credentials("OLD", 10), credentials("NEW", 60), credentials("NEVER", 60)];
  const job = await whoAmI(
    () => ({ kind: "temporary", credentials: issued.shift()! }),
    `"${process.execPath}" -e 'fetch(process.env.AWS_CONTAINER_CREDENTIALS_FULL_URI).then((r) => console.log("status " + r.status))'`,
  );
  expect(job.log).toBe("NEW *** NEW *** eu-west-1\nstatus 403\n");
});

test("a role that cannot be assumed fails no script, and one that asks is told why", async () => {
  const job = await whoAmI(() => {
    throw new Error("Run slipway bootstrap");
  });
  expect(job.result.status).toBe("succeeded");
  expect(job.log).toMatch(/not to be had: Run slipway bootstrap.*nobody nobody/s);
});

test("secrets are pulled from Secrets Manager with each batch's credentials", async () => {
  const server = createServer(async (request, response) => {
    const { SecretId } = JSON.parse(`${Buffer.concat(await request.toArray())}`);
    const __type = { gone: "ResourceNotFoundException", denied: "AccessDeniedException" }[SecretId as string];
    const caller = /Credential=(\w+)/.exec(request.headers.authorization ?? "")?.[1];
    response.writeHead(__type ? 400 : 200).end(JSON.stringify({ __type, SecretString: `${SecretId} for ${caller}` }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  vi.stubEnv("AWS_ENDPOINT_URL", `http://127.0.0.1:${(server.address() as any).port}`);
  onTestFinished(() => {
    vi.unstubAllEnvs();
    server.close();
  });
  const redeem = (...batches: Record<string, string>[]) =>
    redeemSecrets({
      kind: "secretsManager",
      region: "us-east-1",
      batches: batches.map((secretIds, index) => ({ secretIds, credentials: credentials(`KEY${index}`, 15) })),
    });

  expect(await redeem({ a: "one", b: "gone" }, { c: "two" })).toEqual({ a: "one for KEY0", c: "two for KEY1" });
  await expect(redeem({ "global/X": "denied" })).rejects.toThrow(/global\/X: AccessDeniedException/);
});

import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { DynamoDBClient, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { IAMClient, ListRolesCommand } from "@aws-sdk/client-iam";
import { PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { routes } from "../../lib/api/routes/index.js";
import { proveIdentity } from "../../lib/aws/compute/identity.js";
import { sessionOf } from "./support/containers.js";
import { REGION } from "./support/emulator.js";
import { type Installation, startInstallation } from "./support/installation.js";
import { jsonReply } from "./support/proxy.js";
import { type Delivery, RECORDINGS, type Recording, shapeOf, tokenAnswers } from "./support/recording.js";
import { SHOP, SHOP_SECRETS } from "./support/shop.js";
import { recordInstallation } from "./upgrade/record-installation.js";
import { upgradeFrom } from "./upgrade/upgrade-from.js";

// `cdk deploy` replaces the functions, while machines, runners and queues go on sending what the old version sent.
// Each recording is such a run, and today's functions must finish it, in a stack that was that version's.
// `node scripts/record-fixtures.mjs` adds this version's. Never record a released version again.

if (process.env.SLIPWAY_RECORD) {
  it("this version's installation is recorded", async () => {
    const slipway = await startInstallation();
    onTestFinished(slipway.stop);
    await recordInstallation(slipway);
  });
}

describe.each(readdirSync(RECORDINGS))("a run begun by %s", (file) => {
  const recording: Recording = JSON.parse(readFileSync(join(RECORDINGS, file), "utf8"));
  const { run, queued } = recording;
  let slipway: Installation;
  let sha: string;
  const upgrade = upgradeFrom(file);
  const inputs = (name: string) => slipway.calls.filter(({ action }) => action === name).map(({ input }) => input);

  beforeAll(async () => {
    slipway = await upgrade.start();
    const { emulator, facts, github, interceptors, client } = slipway;
    const repository = github.addRepository("acme/shop");
    const recordedSha = queued.synthesis[0].commit.sha;
    const items = JSON.stringify(recording.items).replaceAll(recordedSha, repository.commit(SHOP));
    sha = repository.commit();
    await slipway.bootstrap("acme/shop", repository.folder);
    for (const [stage, value] of Object.entries(SHOP_SECRETS)) {
      await client.call(routes.setSecret, { stage, name: "TOKEN", value });
    }
    for (const Item of JSON.parse(items)) {
      await new DynamoDBClient(emulator.config).send(new PutItemCommand({ TableName: facts.table, Item }));
    }
    for (const [Key, content] of Object.entries(recording.blobs)) {
      const Body = Buffer.from(content, "base64");
      await new S3Client(emulator.config).send(new PutObjectCommand({ Bucket: facts.bucket, Key, Body }));
    }
    github.checkRuns.splice(0, Infinity, ...recording.checkRuns);
    // What follows is about this run alone.
    slipway.calls.length = 0;

    // The recording plays the machines, the runners and the queues.
    slipway.containers.hold = true;
    for (const action of ["states:StartExecution", "states:StopExecution", "states:SendTaskSuccess"]) {
      interceptors.set(action, async () => jsonReply(200, {}));
    }
    interceptors.set("states:DescribeExecution", async () => jsonReply(200, { status: "RUNNING" }));
    interceptors.set("sqs:SendMessage", async ({ MessageBody }) =>
      jsonReply(200, { MD5OfMessageBody: createHash("md5").update(MessageBody).digest("hex") }),
    );
    interceptors.set("lambda:POST", async (input, pass) => (input.ticket ? jsonReply(202, {}) : pass()));
  });
  afterAll(() => slipway?.stop());

  /** A ticket that today's functions issued stands in for the recorded one of the same job. */
  function ticketFor(recorded: string): string {
    const issued = [
      ...slipway.containers.started.map(({ env }) => env.SLIPWAY_TICKET!),
      ...inputs("lambda:POST").flatMap(({ ticket }) => ticket ?? []),
    ];
    return issued.findLast((ticket) => ticket.startsWith(recorded.replace(/\w+$/, ""))) ?? recorded;
  }

  /** The runner of a ticket from today's functions is today's. One from before the cut proves only if it did then. */
  async function proofFor(ticket: string, recorded: Record<string, string>): Promise<Record<string, string>> {
    let identity = slipway.containers.started.find(({ env }) => env.SLIPWAY_TICKET === ticket)?.identity;
    if (!identity && recorded["x-slipway-proof"]) {
      const hash = createHash("sha256").update(ticket).digest("hex");
      const job = recording.items.map((item) => JSON.stringify(item)).find((item) => item.includes(hash))!;
      const [, kind, id] = /"(task|build) \d+ ([^"\\]+)/.exec(job)!;
      const { Roles } = await new IAMClient(slipway.emulator.config).send(new ListRolesCommand({ MaxItems: 1000 }));
      identity = sessionOf(Roles!.find(({ Arn }) => new RegExp(`Runners${kind}Role`, "i").test(Arn!))!.Arn!, id!);
    }
    if (!identity) return {};
    const signer = { region: REGION, credentials: slipway.identities.issue(identity) };
    return { "x-slipway-proof": await proveIdentity({ ticket, key: recorded["x-slipway-key"]! }, signer) };
  }

  async function deliver(delivery: Delivery): Promise<void> {
    if (delivery.to === "api") {
      const { approvals } = await slipway.runOf(run, () => true);
      await slipway.client.call(routes.approve, { approval: approvals.find(({ status }) => status === "pending")!.id });
    } else if (delivery.to === "broker") {
      const { path, headers, body, answer } = delivery;
      const current = ticketFor(headers["x-slipway-ticket"]!);
      const ticket = {
        "x-slipway-ticket": current,
        ...(path === "/runner/claim" && (await proofFor(current, headers))),
      };
      const response = await fetch(slipway.url + path, { method: "POST", headers: { ...headers, ...ticket }, body });
      const text = await response.text();
      expect(response.status, `${path}: ${text}`).toBe(200);
      expect(shapeOf(JSON.parse(text)), path).toEqual(expect.arrayContaining(answer));
    } else {
      const { payload, result } = delivery;
      // The wait machine's own sleep.
      if (payload.op === "wake") await sleep(JSON.parse(inputs("states:StartExecution").at(-1).input).seconds * 1000);
      expect(await slipway.invoke("orchestrator", payload), payload.op).toMatchObject(result);
    }
  }

  it("is finished by today's functions, which answer its machines and runners as they expect", async () => {
    for (const delivery of recording.deliveries) await deliver(delivery);

    expect(Object.keys(recording.answers).length).toBeGreaterThan(5);
    expect(tokenAnswers(slipway.calls)).toMatchObject(recording.answers);
    const ended = await slipway.runOf(run, () => true);
    expect(ended.status).toBe("succeeded");
    expect(Object.fromEntries(ended.jobs.map(({ id, status }) => [id, status]))).toEqual(recording.jobs);
  });

  const asBatch = (message: unknown) => ({ Records: [{ body: JSON.stringify(message) }] });

  it("has its queued reports delivered", async () => {
    for (const event of queued.notifier) await slipway.invoke("notifier", asBatch(event));
    expect(slipway.github.checkRuns).toMatchObject([{ status: "completed", conclusion: "success" }]);
  });

  it("has a queued step claimed", async () => {
    slipway.interceptors.delete("lambda:POST");
    await slipway.invoke("step", queued.step[0]);
    expect(slipway.requests.at(-1)).toMatchObject({
      path: "/runner/claim",
      headers: { "x-slipway-ticket": queued.step[0].ticket },
    });
  });

  it("has a queued push planned", async () => {
    const [push] = queued.synthesis;
    const next = { ...push, delivery: "next", commit: { ...push.commit, sha } };
    await slipway.invoke("synthesis", asBatch(next));
    expect(await slipway.runOf(sha, () => true)).toMatchObject({ revision: 2, error: null });
    expect(slipway.denied()).toEqual([]);
  });
});

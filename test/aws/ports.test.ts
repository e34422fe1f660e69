import { randomUUID } from "node:crypto";
import { CreateTableCommand, DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { CreateKeyCommand, KMSClient } from "@aws-sdk/client-kms";
import { CreateBucketCommand, S3Client } from "@aws-sdk/client-s3";
import { CreateSecretCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { SFNClient } from "@aws-sdk/client-sfn";
import { STSClient } from "@aws-sdk/client-sts";
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import { CLIENT_CONFIG } from "../../lib/aws/client.js";
import { s3Blobs } from "../../lib/aws/ports/blobs.js";
import { stepFunctionsEngine } from "../../lib/aws/ports/engine.js";
import { dynamoRecords } from "../../lib/aws/ports/records.js";
import { kmsSealer } from "../../lib/aws/ports/sealer.js";
import { secretsManagerSecrets } from "../../lib/aws/ports/secrets.js";
import { Invalid } from "../../lib/base/errors.js";
import type { Ports } from "../../lib/control/ports.js";
import { type SecretRef, secretPath } from "../../lib/plan/scope.js";
import { redeemSecrets } from "../../lib/runner/masking/secrets.js";
import { blobsContract } from "../contracts/blobs.js";
import { engineContract } from "../contracts/engine.js";
import { recordsContract } from "../contracts/records.js";
import { secretsContract } from "../contracts/secrets.js";
import { type Recorder, startRecorder } from "./support/aws-calls.js";
import { ACCOUNT, type Emulator, REGION, startEmulator } from "./support/emulator.js";
import { jsonReply, type Reply } from "./support/proxy.js";

const home = { name: "slipway", partition: "aws", accountId: ACCOUNT, region: REGION };
let emulator: Emulator;
let recorder: Recorder;
let ports: Pick<Ports, "records" | "blobs" | "secrets" | "engine">;

beforeAll(async () => {
  emulator = await startEmulator();
  recorder = await startRecorder(() => emulator.endpoint);
  vi.stubEnv("AWS_ENDPOINT_URL", recorder.url);
  const config = { ...CLIENT_CONFIG, ...emulator.config, endpoint: recorder.url };
  const dynamo = new DynamoDBClient(config);
  await dynamo.send(
    new CreateTableCommand({
      TableName: "records",
      BillingMode: "PAY_PER_REQUEST",
      AttributeDefinitions: ["pk", "sk"].map((AttributeName) => ({ AttributeName, AttributeType: "S" })),
      KeySchema: [
        { AttributeName: "pk", KeyType: "HASH" },
        { AttributeName: "sk", KeyType: "RANGE" },
      ],
    }),
  );
  await new S3Client(config).send(new CreateBucketCommand({ Bucket: "blobs" }));
  const kms = new KMSClient(config);
  const { KeyMetadata } = await kms.send(new CreateKeyCommand({}));
  const records = dynamoRecords(dynamo, "records");
  const role = `arn:aws:iam::${ACCOUNT}:role/any`;
  ports = {
    records,
    blobs: s3Blobs(config, "blobs"),
    engine: stepFunctionsEngine(new SFNClient(config), home, role),
    secrets: secretsManagerSecrets({
      home,
      records,
      client: new SecretsManagerClient(config),
      sts: new STSClient(config),
      sealer: kmsSealer(kms, KeyMetadata!.KeyId!),
      readerRoleArn: role,
    }),
  };
});
afterEach(() => recorder.interceptors.clear());
afterAll(() => Promise.all([recorder.close(), emulator.stop()]));

const failure = (type: string, status = 400) => jsonReply(status, { __type: type, message: type });

/** The next calls of an action get these answers, and the later ones the emulator's. */
function answerNext(action: string, ...answers: ((pass: () => Promise<Reply>) => Reply | Promise<Reply>)[]) {
  recorder.interceptors.set(action, async (_, pass) => answers.shift()?.(pass) ?? pass());
}

describe("records on DynamoDB", () => {
  recordsContract(() => ports.records);

  it("knows its own write when the answer to it was lost", async () => {
    const key = { partition: randomUUID(), sort: "a" };
    answerNext("dynamodb:PutItem", (pass) => pass().then(() => failure("InternalServerError", 500)));
    expect(await ports.records.put(key, "once", 0)).toBe(true);
    expect(await ports.records.get(key)).toMatchObject({ version: 1, value: "once" });
  });

  it("outlasts throttling", async () => {
    answerNext("dynamodb:GetItem", ...Array(2).fill(() => failure("ThrottlingException")));
    expect(await ports.records.get({ partition: "absent", sort: "a" })).toBeUndefined();
  });

  it("takes a cursor from outside the prefix", async () => {
    const partition = randomUUID();
    await ports.records.put({ partition, sort: "m/1" }, 0, 0);
    const count = async (after: string, descending: boolean) =>
      (await ports.records.query({ partition, prefix: "m/", after, descending })).records.length;
    expect([await count("a", false), await count("z", false), await count("a", true), await count("z", true)]).toEqual([
      1, 0, 0, 1,
    ]);
  });
});

describe("blobs on S3", () => {
  blobsContract(() => ports.blobs);

  it("lets another party write a blob, by a link that names no checksum", async () => {
    const access = await ports.blobs.access("uploads/file", "write");
    if (access.kind !== "url") throw new Error("Expected a link");
    expect(access.url).not.toMatch(/checksum/i);
    expect((await fetch(access.url, { method: "PUT", body: "sent" })).status).toBe(200);
    expect(Buffer.from((await ports.blobs.get("uploads/file"))!).toString()).toBe("sent");
  });

  it("lists and deletes more than one page", async () => {
    const direct = s3Blobs(emulator.config, "blobs");
    for (let batch = 0; batch < 21; batch++) {
      await Promise.all(Array.from({ length: 50 }, (_, n) => direct.put(`many/${batch}-${n}`, Buffer.from("x"))));
    }
    expect(await ports.blobs.list("many/")).toHaveLength(1050);
    expect(await ports.blobs.list("many/", { limit: 1010 })).toHaveLength(1010);
    await ports.blobs.delete("many/");
    expect(await ports.blobs.list("many/")).toEqual([]);
  });

  it("reports a key that S3 did not delete", async () => {
    await ports.blobs.put("held/file", Buffer.from("x"));
    const body = "<DeleteResult><Error><Key>held/file</Key><Message>Locked</Message></Error></DeleteResult>";
    answerNext("s3:POST", () => ({ status: 200, headers: {}, body: Buffer.from(body) }));
    await expect(ports.blobs.delete("held/")).rejects.toThrow("Could not delete held/file: Locked");
  });
});

describe("secrets on Secrets Manager", () => {
  secretsContract(() => ports.secrets, redeemSecrets);
  const fresh = (name: string, project = randomUUID()): SecretRef => ({ scope: { kind: "project", project }, name });
  const names = async ({ scope }: SecretRef) => (await ports.secrets.list(scope)).map(({ name }) => name);

  it("lists what was just set, and not what was just deleted, while the service's listing lags", async () => {
    const [set, deleted] = [fresh("SET", "lagging"), fresh("DELETED", "lagging")];
    for (const ref of [set, deleted]) await ports.secrets.set(ref, "value");
    await ports.secrets.delete(deleted);
    const stale = { SecretList: [{ Name: `slipway/secrets/${secretPath(deleted)}`, LastChangedDate: 1 }] };
    answerNext("secretsmanager:ListSecrets", () => jsonReply(200, stale));
    expect(await names(set)).toEqual(["SET"]);
  });

  it("finds a secret that was made in the console", async () => {
    const ref = fresh("BY_HAND");
    const create = new CreateSecretCommand({ Name: `slipway/secrets/${secretPath(ref)}`, SecretString: "value" });
    await new SecretsManagerClient(emulator.config).send(create);
    expect([await names(ref), await ports.secrets.exists(ref)]).toEqual([["BY_HAND"], true]);
  });

  it("never stores a name that ends like an ARN", async () => {
    const ref = fresh("db-passwd");
    await ports.secrets.set(ref, "value");
    expect(recorder.calls.findLast(({ action }) => action.endsWith("CreateSecret"))!.input.Name).toMatch(
      /db=2dpasswd$/,
    );
    expect(await names(ref)).toEqual(["db-passwd"]);
  });

  it("refuses what the service cannot hold", async () => {
    for (const value of ["", "é".repeat(32_769)])
      await expect(ports.secrets.set(fresh("A"), value)).rejects.toThrow(Invalid);
    await expect(ports.secrets.set(fresh("A".repeat(500)), "value")).rejects.toThrow("512 characters");
  });

  it("grants more secrets than one session policy holds", async () => {
    const refs = Array.from({ length: 60 }, (_, n) => fresh(`A_RATHER_LONG_NAME_${n}`, "many"));
    await Promise.all(refs.map((ref) => ports.secrets.set(ref, ref.name)));
    const tooLarge = "<ErrorResponse><Error><Code>PackedPolicyTooLarge</Code></Error></ErrorResponse>";
    answerNext("sts:AssumeRole", () => ({ status: 400, headers: {}, body: Buffer.from(tooLarge) }));
    const values = await redeemSecrets(await ports.secrets.grant(refs, "job"));
    expect(values).toEqual(Object.fromEntries(refs.map((ref) => [secretPath(ref), ref.name])));
    const policies = recorder.calls
      .filter(({ action }) => action === "sts:AssumeRole")
      .map(({ input }) => input.Policy);
    expect(Math.max(...policies.map((policy) => policy.length))).toBeLessThanOrEqual(2048);
  });
});

describe("the engine on Step Functions", () => {
  engineContract(() => ports.engine);
  const machine = (name: string) => ({ name, definition: { StartAt: "A", States: { A: { Type: "Succeed" } } } }) as any;

  it("starts a machine that is not visible yet, and creates one that was being deleted", async () => {
    answerNext("states:CreateStateMachine", () => failure("StateMachineDeleting"));
    answerNext("states:StartExecution", () => failure("StateMachineDoesNotExist"));
    await ports.engine.register(machine("slipway_late"));
    await ports.engine.start({ machine: "slipway_late", name: "first" }, { run: "first" });
    await expect.poll(() => ports.engine.status({ machine: "slipway_late", name: "first" })).toBe("succeeded");
  });

  it("creates a machine once, and lists none of another installation", async () => {
    for (const name of ["slipway_once", "slipway_once", "slipway-2_other"]) await ports.engine.register(machine(name));
    expect(recorder.calls.filter(({ input }) => input?.name === "slipway_once")).toHaveLength(1);
    expect(await ports.engine.machines()).not.toContain("slipway-2_other");
  });
});

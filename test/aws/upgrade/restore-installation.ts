import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CloudFormationClient } from "@aws-sdk/client-cloudformation";
import { DynamoDBClient, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import {
  CreateStateMachineCommand,
  SendTaskSuccessCommand,
  SFNClient,
  StartExecutionCommand,
} from "@aws-sdk/client-sfn";
import { deployStack } from "../../../lib/aws/bootstrap/deploy.js";
import { writeFiles } from "../../support/git-repository.js";
import { run } from "../support/assembly.js";
import { testTool } from "../support/emulator.js";
import { eventually } from "../support/eventually.js";
import type { EmptyAccount } from "../support/installation.js";
import { LEDGER, LEDGER_ACCOUNT, physicalIds, type RecordedInstallation } from "./record-installation.js";

const withoutToken = ({ token: _, ...rest }: any) => JSON.stringify(rest);

/** An assembly whose every asset is one function, which answers as the recorded orchestrator did and notes its calls. */
async function standInAssembly(folder: string, { template, calls }: RecordedInstallation) {
  const outdir = mkdtempSync(join(folder, "released-"));
  const log = join(outdir, "calls.jsonl");
  const results = Object.fromEntries(calls.map(({ payload, result }) => [withoutToken(payload), result]));
  const handler = `import { appendFileSync } from "node:fs";
export async function handler({ token, ...rest }) {
  appendFileSync(${JSON.stringify(log)}, JSON.stringify({ ...rest, token }) + "\\n");
  return ${JSON.stringify(results)}[JSON.stringify(rest)];
}`;
  writeFiles(outdir, { "code/lambdas/control/orchestrator.mjs": handler, "calls.jsonl": "" });
  // Under a key of its own, so that an upgrade replaces it even if the version's code is still today's.
  const objectKey = "stand-in.zip";
  await run(testTool("python"), ["-m", "zipfile", "-c", join(outdir, objectKey), "."], { cwd: join(outdir, "code") });
  const files = [{ source: { packaging: "zip" }, destinations: [{ objectKey }] }];
  const standIn = JSON.parse(JSON.stringify(template, (key, value) => (key === "S3Key" ? objectKey : value)));
  writeFileSync(join(outdir, "Slipway.assets.json"), JSON.stringify({ files }));
  const received = () =>
    readFileSync(log, "utf8")
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  return { outdir, standIn, received };
}

/** Moves every time in a text on by as much, so that nothing in an old recording has expired. */
function later(text: string, ms: number): string {
  return text
    .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => new Date(Date.parse(time) + ms).toISOString())
    .replace(/(?<=": ?)1\d{12}\b/g, (time) => String(Number(time) + ms));
}

/**
 * Puts back what a version left in AWS: its stack, its target account, its data, and its machines, which run until they
 * wait where they waited. Only its functions' code is a stand-in. Gives the stack's physical ids.
 */
export async function restoreInstallation(account: EmptyAccount, recorded: RecordedInstallation) {
  const { emulator, github, folder } = account;
  const { outdir, standIn, received } = await standInAssembly(folder, recorded);
  await account.deploy(outdir, standIn);
  const ids = await physicalIds(emulator);
  const idOf = (part: string) =>
    Object.entries(ids).find(([id]) => new RegExp(`^Slipway${part}[0-9A-F]{8}$`).test(id))![1];

  const renamed = new Map(Object.entries(recorded.physicalIds).map(([id, old]) => [old, ids[id]!]));
  renamed.set(recorded.sha, github.addRepository("acme/ledger").commit(LEDGER));
  function here(value: unknown): any {
    const text = [...renamed].reduce((changed, [old, now]) => changed.replaceAll(old, now), JSON.stringify(value));
    return JSON.parse(later(text, Date.now() - recorded.recordedAt));
  }

  const target = { ...emulator.config, credentials: { accessKeyId: LEDGER_ACCOUNT, secretAccessKey: "test" } };
  await deployStack(new CloudFormationClient(target), here(recorded.targetStack), undefined as never);

  const machines = new SFNClient(emulator.config);
  for (const request of here(recorded.machines)) await machines.send(new CreateStateMachineCommand(request));
  for (const request of here(recorded.executions)) await machines.send(new StartExecutionCommand(request));
  for (const { payload } of recorded.calls.filter(({ payload }) => payload.token)) {
    const asked = withoutToken(payload);
    const { token } = await eventually(`a machine to ask ${asked}`, () =>
      received().find((one) => withoutToken(one) === asked),
    );
    renamed.set(payload.token, token);
    const answer = recorded.answers[payload.token];
    if (answer) await machines.send(new SendTaskSuccessCommand({ taskToken: token, output: JSON.stringify(answer) }));
  }

  for (const Item of here(recorded.items)) {
    await new DynamoDBClient(emulator.config).send(new PutItemCommand({ TableName: idOf("StorageRecords"), Item }));
  }
  for (const [Key, content] of Object.entries(recorded.blobs)) {
    const Body = Buffer.from(content, "base64");
    await new S3Client(emulator.config).send(new PutObjectCommand({ Bucket: idOf("StorageBlobs"), Key, Body }));
  }
  return ids;
}

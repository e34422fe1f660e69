import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CloudFormationClient, paginateListStackResources } from "@aws-sdk/client-cloudformation";
import { repositoryPath } from "../support/assembly.js";
import type { Emulator } from "../support/emulator.js";
import { eventually } from "../support/eventually.js";
import type { Installation } from "../support/installation.js";
import { tapOrchestrator, tokenAnswers } from "../support/recording.js";
import { storedBlobs, storedItems } from "../support/stored.js";

export const INSTALLATIONS = repositoryPath("test/aws/upgrade/fixtures");

/** Its own account, so that it shares an emulator with the shop. */
export const LEDGER_ACCOUNT = "555555555555";
export const LEDGER = {
  "entry.txt": "balanced",
  ".slipway/ledger/pipeline.yaml": `
version: "1.0.0"
pipeline:
  cloud_provider: AWS
  pipeline_updates_require_approval: NEVER
  stages: [{ name: production, account_id: "${LEDGER_ACCOUNT}", region: us-east-1 }]
  steps:
    - { name: Sign off, type: SLIPWAY:APPROVAL:MANUAL }
    - name: Deploy
      id: deploy
      type: SLIPWAY:SCRIPT:RUN
      goes_after: ["Sign off"]
      params: { commands: 'echo "entry=$(cat entry.txt)" >> "$SLIPWAY_OUTPUT"' }
`,
};

/** All that one version had put in AWS, at a moment when a run of `LEDGER` waited at its approval. */
export interface RecordedInstallation {
  recordedAt: number;
  run: string;
  sha: string;
  /** As synthesized. */
  template: any;
  /** By logical id. */
  physicalIds: Record<string, string>;
  /** What `slipway bootstrap` made. */
  targetStack: { name: string; template: any };
  items: unknown[];
  /** In base64. */
  blobs: Record<string, string>;
  /** The CreateStateMachine and StartExecution requests. */
  machines: any[];
  executions: any[];
  /** What the machines asked the orchestrator, and by task token what they were answered. */
  calls: { payload: any; result: object }[];
  answers: Record<string, object>;
}

export async function physicalIds({ config }: Emulator): Promise<Record<string, string>> {
  const ids: Record<string, string> = {};
  const pages = paginateListStackResources({ client: new CloudFormationClient(config) }, { StackName: "Slipway" });
  for await (const { StackResourceSummaries = [] } of pages) {
    for (const one of StackResourceSummaries) ids[one.LogicalResourceId!] = one.PhysicalResourceId!;
  }
  return ids;
}

export async function recordInstallation(slipway: Installation): Promise<void> {
  const orchestratorCalls = await tapOrchestrator(slipway);
  const repository = slipway.github.addRepository("acme/ledger");
  const sha = repository.commit(LEDGER);
  await slipway.bootstrap("acme/ledger", repository.folder);
  await slipway.push("acme/ledger", sha);
  const { id: run } = await slipway.runOf(sha, ({ status }) => status === "waiting");
  const calls = () => orchestratorCalls().map(([, { payload, result }]: any) => ({ payload, result }));
  await eventually("the orchestrator to answer", () => calls().some(({ payload }) => payload.op === "job"));

  const templates = join(repository.folder, ".git", "templates");
  const [file] = readdirSync(templates);
  const requests = (name: string) =>
    slipway.calls.filter(({ action, status }) => action === name && status === 200).map(({ input }) => input);
  const blobs = Object.entries(await storedBlobs(slipway)).map(([key, content]) => [key, content.toString("base64")]);
  const recorded: RecordedInstallation = {
    ...{ recordedAt: Date.now(), run, sha, template: slipway.template },
    physicalIds: await physicalIds(slipway.emulator),
    targetStack: {
      name: /slipway-[\w-]+/.exec(file!)![0],
      template: JSON.parse(readFileSync(join(templates, file!), "utf8")),
    },
    // Without the sign-ins, and without the ids of what was sent to this GitHub stand-in.
    items: (await storedItems(slipway)).filter(({ pk, sk }) => !/token|user/.test(pk.S) && !sk.S.startsWith("sent/")),
    blobs: Object.fromEntries(blobs),
    machines: requests("states:CreateStateMachine"),
    executions: requests("states:StartExecution"),
    calls: calls(),
    answers: tokenAnswers(slipway.calls),
  };
  const { version } = JSON.parse(readFileSync(repositoryPath("package.json"), "utf8"));
  const { pusher } = requests("sqs:SendMessage").map(({ MessageBody }) => JSON.parse(MessageBody))[0];
  mkdirSync(INSTALLATIONS, { recursive: true });
  const text = JSON.stringify(recorded, null, 1).replaceAll(pusher, "tester");
  writeFileSync(join(INSTALLATIONS, `${version}.json`), `${text}\n`);
}

// Counts what AWS would bill for deployments of the example's API. A measurement, so no suite runs it:
//   npx vitest run --config test/aws/steps/usage.config.ts

import { readFileSync } from "node:fs";
import {
  CloudWatchLogsClient,
  DescribeLogGroupsCommand,
  paginateFilterLogEvents,
} from "@aws-sdk/client-cloudwatch-logs";
import { Lambda } from "@aws-sdk/client-lambda";
import { expect, it, onTestFinished } from "vitest";
import { FUNCTIONS } from "../../../lib/aws/names.js";
import { repositoryPath } from "../support/assembly.js";
import { eventually } from "../support/eventually.js";
import { jsonReply } from "../support/proxy.js";
import { errorsOf, type Journey, PROJECT, startJourney } from "./journey.js";

/** The others run on a schedule, or for whoever watches. */
const COUNTED = FUNCTIONS.filter((kind) => !["admin", "api", "reconciler", "sweeper", "slack"].includes(kind));
const EXTRA_POLLS = 3;

type Usage = Record<string, number>;

async function usageSoFar({ slipway: { emulator, containers, calls }, executions }: Journey): Promise<Usage> {
  const usage: Usage = {};
  const add = (name: string, count = 1) => {
    usage[name] = (usage[name] ?? 0) + count;
  };
  for (const { states } of await executions()) {
    add("executions");
    add("states entered", states);
  }
  const logs = new CloudWatchLogsClient(emulator.config);
  for (const kind of COUNTED) {
    const group = { logGroupName: `/usage/${kind}`, filterPattern: "START" };
    if (!(await logs.send(new DescribeLogGroupsCommand({ logGroupNamePrefix: group.logGroupName }))).logGroups?.length)
      continue;
    for await (const { events } of paginateFilterLogEvents({ client: logs }, group)) {
      add(`invocations of ${kind}`, events!.filter(({ message }) => message!.startsWith("START ")).length);
    }
  }
  for (const { service } of containers.started) add(`${service} runners`);
  for (const { who, action } of calls) {
    if (/^(dynamodb|s3|sqs|kms):/.test(action) && !/^(test|slipway-(admin|api|reconciler))$/.test(who))
      add(`${action} calls`);
  }
  return usage;
}

it("counts", async () => {
  const journey = await startJourney();
  onTestFinished(journey.stop);
  const { slipway, repository } = journey;
  const lambda = new Lambda(slipway.emulator.config);
  for (const kind of COUNTED) {
    await lambda.updateFunctionConfiguration({
      FunctionName: `slipway-${kind}`,
      LoggingConfig: { LogGroup: `/usage/${kind}` },
    });
  }

  const table: Record<string, Usage> = {};
  async function measure(column: string, sha: string) {
    const before = await usageSoFar(journey);
    await slipway.push(PROJECT, sha);
    expect(errorsOf(await journey.follow("api", sha))).toEqual([]);
    const ended = ({ head_sha, status }: any) => head_sha === sha && status === "completed";
    await eventually("the last notice", () => slipway.github.checkRuns.some(ended));
    for (const [name, count] of Object.entries(await usageSoFar(journey))) {
      table[name] = { ...table[name], [column]: count - (before[name] ?? 0) };
    }
  }

  // The API is counted alone, without its platform.
  const api = readFileSync(repositoryPath("examples/aws-monorepo/.slipway/api/pipeline.yaml"), "utf8");
  const alone = {
    ".slipway/api/pipeline.yaml": api.replace("depends_on: [platform]", "").replace(/\$\{\{ pipelines.*/, "alerts"),
    ".slipway/platform/pipeline.yaml": null,
    ".slipway/worker/pipeline.yaml": null,
  };
  await measure("two plans approved", await journey.commitExample(alone));
  await measure("code only", repository.commit({ "services/api/main.mjs": "// Second" }));

  // The emulator's rollouts are complete at once. Real ones take minutes, at a poll every 10 seconds.
  let slow = 0;
  slipway.interceptors.set("ecs:UpdateService", (_input, pass) => {
    slow = EXTRA_POLLS;
    return pass();
  });
  slipway.interceptors.set("ecs:DescribeServices", async (_input, pass) => {
    const answer = JSON.parse((await pass()).body.toString());
    if (slow-- > 0) for (const deployment of answer.services[0].deployments) deployment.rolloutState = "IN_PROGRESS";
    return jsonReply(200, answer);
  });
  await measure(`code only, ${2 * EXTRA_POLLS} more polls`, repository.commit({ "services/api/main.mjs": "// Third" }));
  console.table(table);
});

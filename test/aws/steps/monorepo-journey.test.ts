import { S3 } from "@aws-sdk/client-s3";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { routes } from "../../../lib/api/routes/index.js";
import { homeRoleName } from "../../../lib/aws/names.js";
import type { ApprovalView, RunView } from "../../../lib/control/model/views.js";
import { sum, usageOf } from "../../../lib/cost/usage.js";
import { approval, pipeline, stage } from "../../control/support/pipelines.js";
import { eventually } from "../support/eventually.js";
import { roleMay } from "../support/policies.js";
import { errorsOf, type Journey, PROJECT, startJourney } from "./journey.js";

const STAGES = {
  staging: { accountId: "100000000001", region: "eu-west-1" },
  production: { accountId: "100000000002", region: "eu-central-1" },
};
const SERVICES = ["api", "worker"];
/** In the plan of the service's module, and nowhere else. */
const ATTRIBUTE_VALUE = "AmazonECSTaskExecutionRolePolicy";
const PATIENCE_MS = 600_000;

let journey: Journey;
beforeAll(async () => {
  journey = await startJourney();
});
afterAll(() => journey?.stop());

const built = (run: RunView) => run.jobs.find((job) => job.stage === null)!;
const started = (service: string) => journey.slipway.containers.started.filter((one) => one.service === service);
const tasksOf = (run: RunView) => started("fargate").filter(({ request }) => request.startedBy.startsWith(run.id));
const inProduction = () =>
  Promise.all(SERVICES.map((name) => journey.imageOf(`${name}-production`, STAGES.production)));

/** Pushes, and gives the API's run and the worker's once both have succeeded. */
async function release(sha: string, beforeApproving?: (approval: ApprovalView, run: RunView) => Promise<void>) {
  await journey.slipway.push(PROJECT, sha);
  const runs = await Promise.all(SERVICES.map((name) => journey.follow(name, sha, beforeApproving)));
  expect(runs.flatMap(errorsOf)).toEqual([]);
  return runs as [RunView, RunView];
}

describe("the first push", () => {
  let runs: [RunView, RunView];
  /** At each Terraform approval: how many tasks the run had started, all of which have ended. */
  const tasksBeforeApproval: number[] = [];

  beforeAll(async () => {
    const { slipway } = journey;
    runs = await release(await journey.commitExample(), async ({ kind, id }, run) => {
      if (kind !== "terraform") return;
      await eventually("the planning task's end", () => tasksOf(run).every(({ exitCode }) => exitCode !== undefined));
      await eventually("the request in Slack", () => JSON.stringify(slipway.slack.messages).includes(id));
      tasksBeforeApproval.push(tasksOf(run).length);
    });
  }, PATIENCE_MS);

  it("asks for each pipeline's approvals, and bakes in production", () => {
    expect(runs.map((run) => run.approvals.map(({ stage, kind }) => `${stage} ${kind}`))).toEqual([
      ["staging terraform", "production terraform", "production bake"],
      ["production bake"],
    ]);
  });

  it("runs no task while a plan waits, and applies it in another", () => {
    expect(tasksBeforeApproval).toEqual([1, 3]);
    expect(runs.map((run) => tasksOf(run).length)).toEqual([4, 2]);
  });

  it("tells Slack the plan's addresses, and neither Slack nor GitHub its values", async () => {
    const { client, slack, github } = journey.slipway;
    const job = runs[0].jobs.find(({ key }) => key === "infra")!.id;
    expect((await client.call(routes.readLog, { run: runs[0].id, job })).text).toContain(ATTRIBUTE_VALUE);
    expect(JSON.stringify(slack.messages)).toContain("create module.service.aws_ecs_service.this");
    expect(github.checkRuns).not.toEqual([]);
    expect(JSON.stringify([slack.messages, github.checkRuns])).not.toContain(ATTRIBUTE_VALUE);
  });

  it("gives each service the platform's topic, as an output and through its state", async () => {
    expect(runs[0].used?.map(({ outputs }) => String(outputs["infra.alerts_topic"]).split(":").at(-1)).sort()).toEqual([
      "alerts-production",
      "alerts-staging",
    ]);
    const job = runs[1].jobs.findLast(({ key }) => key === "infra")!.id;
    expect((await journey.slipway.client.call(routes.readLog, { run: runs[1].id, job })).text).toContain(
      "alerts-production",
    );
  });

  it("lets a service only read the platform's state, and not read another service's", async () => {
    const { emulator, facts } = journey.slipway;
    const role = `arn:aws:iam::${facts.accountId}:role/${homeRoleName("worker")}`;
    const may = (action: string, pipeline: string) =>
      roleMay(
        emulator.config,
        role,
        `s3:${action}`,
        `arn:aws:s3:::${facts.stateBucket}/${pipeline}/staging/infra.tfstate`,
      );
    const asked = [
      may("GetObject", "platform"),
      may("PutObject", "platform"),
      may("DeleteObject", "platform"),
      may("GetObject", "api"),
    ];
    expect(await Promise.all(asked)).toEqual([true, false, false, false]);
  });

  it("builds each image on a machine of its host_size", () => {
    const sizes = started("codebuild").map(({ request }) => request.computeTypeOverride);
    expect(sizes.sort()).toEqual(["BUILD_GENERAL1_MEDIUM", "BUILD_GENERAL1_SMALL"]);
  });

  it("leaves each service that Terraform made on its stage's copy of the image, with the built digest", async () => {
    for (const run of runs) {
      const { image_tag, image_digest } = built(run).outputs;
      for (const [stage, target] of Object.entries(STAGES)) {
        const image = await journey.imageOf(`${run.name}-${stage}`, target);
        const registry = `${target.accountId}.dkr.ecr.${target.region}.amazonaws.com`;
        expect(image).toBe(`${registry}/${run.name}-${stage}-${run.name}:${image_tag}`);
        expect(journey.digestOf(image)).toBe(image_digest);
      }
    }
  });

  it("uses what the cost estimate expects", async () => {
    const { emulator, facts } = journey.slipway;
    const { id } = runs[0];
    const { Body } = await new S3(emulator.config).getObject({ Bucket: facts.bucket, Key: `runs/${id}/plan.json` });
    const assumed = { minutes: () => 0, asks: ({ key }: { key: string }) => key === "infra" };
    const { states, jobs } = usageOf(JSON.parse(await Body!.transformToString()), assumed);
    expect(tasksOf(runs[0])).toHaveLength(sum(jobs, ({ runsOn, starts }) => (runsOn === "fargate" ? starts : 0)));

    // A bake that is ended early never wakes, and may end before its timer has started.
    const own = async () => (await journey.executions()).filter(({ run }) => run === id);
    await expect
      .poll(async () => sum(await own(), (execution) => execution.states), { timeout: 60_000, interval: 500 })
      .toBeOneOf([states - 3, states - 4]);
  });

  it("keeps a state for each pipeline and stage, and no lock", async () => {
    const { emulator, facts } = journey.slipway;
    const { Contents } = await new S3(emulator.config).listObjectsV2({ Bucket: facts.stateBucket });
    expect(Contents!.map(({ Key }) => Key)).toEqual(
      ["api", "platform", "worker"].flatMap((name) => [
        `${name}/production/infra.tfstate`,
        `${name}/staging/infra.tfstate`,
      ]),
    );
  });
});

it(
  "skips the worker for a second push that touches only the API",
  async () => {
    const { slipway, repository } = journey;
    const before = await inProduction();
    const sha = repository.commit({ "services/api/main.mjs": "// The next version" });
    await slipway.push(PROJECT, sha);
    const run = await journey.follow("api", sha);
    expect(errorsOf(run)).toEqual([]);
    expect(started("codebuild")).toHaveLength(3);
    expect(run.approvals.map(({ kind }) => kind)).toEqual(["bake"]);
    expect(
      slipway.github.checkRuns.filter((check) => check.head_sha === sha && check.name === "Slipway / worker"),
    ).toMatchObject([{ name: "Slipway / worker", conclusion: "success", output: { title: "unchanged since #1" } }]);
    expect((await inProduction()).map((image, index) => image === before[index])).toEqual([false, true]);
  },
  PATIENCE_MS,
);

it(
  "is in both stages of a wave at once, and enters the next only after both",
  async () => {
    const { slipway, repository } = journey;
    const stages = [stage("eu", { wave: "world" }), stage("asia", { wave: "world" }), stage("home")];
    const file = ".slipway/regions/pipeline.yaml";
    const sha = repository.commit({ [file]: pipeline({ stages, steps: [approval()] }, "regions")[file]! });
    await slipway.push(PROJECT, sha);
    const seen: string[] = [];
    const run = await journey.follow("regions", sha, async (_approval, { id }) => {
      const asking = ({ approvals }: RunView) => approvals.filter(({ status }) => status === "pending");
      const now = await slipway.runOf(id, (view) => seen.length > 0 || asking(view).length === 2);
      seen.push(
        asking(now)
          .map((request) => (request.stage === "home" ? "home" : "world"))
          .join(),
      );
    });
    expect([errorsOf(run), seen]).toEqual([[], ["world,world", "world", "home"]]);
  },
  PATIENCE_MS,
);

it("makes no call that the bootstrapped roles refuse", () => {
  expect(journey.slipway.denied()).toEqual([]);
});

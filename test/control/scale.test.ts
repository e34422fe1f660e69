import { createHmac } from "node:crypto";
import { expect, test } from "vitest";
import { DAY } from "../../lib/base/time.js";
import { laneTable } from "../../lib/control/lanes/store.js";
import { activeRuns } from "../../lib/control/runs/runs.js";
import { receiveWebhook } from "../../lib/integrations/github/webhook.js";
import { Limits } from "../../lib/machine/asl.js";
import { literal } from "../../lib/plan/value.js";
import { randomFrom, randomGraph } from "../machine/support.js";
import { blueprint, pipeline, script, stage } from "./support/pipelines.js";
import { launchBlueprint, team } from "./support/team.js";

test.each([1, 2, 3, 4, 5, 6, 7, 8])("random graph %i takes exactly its critical path", async (seed) => {
  const random = randomFrom(seed * 7919);
  const graph = randomGraph(random, 4 + 2 * seed, [0.1, 0.2, 0.4][seed % 3]!);
  const seconds = graph.map(() => Math.floor(random() * 100));
  const t = team({ script: ({ jobKey }) => ({ seconds: seconds[Number(jobKey.slice(1))] }) });
  const needs = Object.fromEntries(graph.map((after, job) => [`j${job}`, after.map((other) => `j${other}`)]));
  const steps = Object.entries(needs).map(([name, goes_after]) => script(name, { goes_after }));
  const start = t.host.clock.now();
  const id =
    seed % 2
      ? await t.push(pipeline({ stages: [stage("only")], steps }))
      : (await launchBlueprint(t.control, blueprint(needs)))[0]!;
  const { status, endedAt } = await t.ended(id);

  const startOf = (job: number): number => Math.max(0, ...graph[job]!.map(endOf));
  const endOf = (job: number): number => startOf(job) + 1000 * seconds[job]!;
  expect(Object.fromEntries(t.host.calls.map(({ jobKey, startedAt }) => [jobKey, startedAt - start]))).toEqual(
    Object.fromEntries(graph.map((_, job) => [`j${job}`, startOf(job)])),
  );
  expect([status, Date.parse(endedAt!) - start]).toEqual(["succeeded", Math.max(...graph.map((_, job) => endOf(job)))]);
});

test("a step that polls 10,000 times finishes, with no execution near the limit of its history", {
  timeout: 300_000,
}, async () => {
  const polling = { status: "polling", state: literal("again"), delaySeconds: 0.1 } as const;
  const t = team({
    reconcileMs: DAY,
    script: () => ({ seconds: 0, result: t.host.calls.length <= 10_000 ? polling : undefined }),
  });
  const deploy = script("Deploy", { params: { commands: "true", timeout_minutes: 600 } });
  const id = await t.push(pipeline({ stages: [stage("only")], steps: [deploy] }));
  await t.pass(200);

  expect(await t.run(id)).toMatchObject({ status: "succeeded", error: null });
  expect(t.host.calls.filter(({ phase }) => phase === "poll")).toHaveLength(10_000);
  const history = t.host.engine.history(id);
  expect(history.filter(({ ending }) => ending?.status !== "succeeded")).toEqual([]);
  expect(Math.max(...history.map(({ events }) => events))).toBeLessThan(Limits.historyEvents / 2);
});

test("200 signed pushes in a burst, out of order, over 20 pipelines, all end in the right state", {
  timeout: 300_000,
}, async () => {
  const random = randomFrom(200);
  const t = team({ script: () => ({ seconds: Math.ceil(random() * 20) }) });
  const slugs = Array.from({ length: 20 }, (_, number) => `service-${number}`);
  const pushes = slugs.flatMap((slug) =>
    Array.from({ length: 10 }, (_, place) => {
      const sha = t.host.git.commit(`acme/${slug}`, place === 0 ? pipeline({}, slug) : {});
      return { slug, sha, place, arrives: place + 3 * random() };
    }),
  );
  const arrivals = pushes.toSorted((a, b) => a.arrives - b.arrives);

  for (const { slug, sha } of arrivals) {
    const repository = { full_name: `acme/${slug}`, default_branch: "main" };
    const body = Buffer.from(
      JSON.stringify({ ref: "refs/heads/main", after: sha, pusher: { name: "tester" }, repository }),
    );
    const signature = `sha256=${createHmac("sha256", "secret").update(body).digest("hex")}`;
    const headers = { "x-github-event": "push", "x-github-delivery": sha, "x-hub-signature-256": signature };
    const enqueue = (push: any) => t.host.enqueue(push);
    expect((await receiveWebhook({ headers, body }, { secret: "secret", allows: () => true, enqueue })).status).toBe(
      202,
    );
  }
  await t.pass(3);

  const runs = await t.runs();
  for (const slug of slugs) {
    // A push makes a revision unless a later commit has arrived before it.
    const own = arrivals.filter((push) => push.slug === slug);
    const inOrder = own.filter(({ place }, index) => own.slice(0, index).every((earlier) => earlier.place < place));
    const made = runs.filter(({ name }) => name === slug);
    expect(made.map(({ revision, commit }) => [revision, commit?.sha])).toEqual(
      inOrder.map(({ sha }, index) => [index + 1, sha]),
    );
    expect(made.filter(({ status }) => status !== "succeeded" && status !== "superseded")).toEqual([]);
    for (const name of ["staging", "production"]) {
      expect((await t.stage(name, slug)).live?.commit?.sha).toBe(inOrder.at(-1)!.sha);
      const calls = t.host.calls.filter((call) => call.name === slug && call.stage === name);
      expect(calls.filter(({ startedAt }, index) => index > 0 && startedAt < calls[index - 1]!.endedAt!)).toEqual([]);
    }
  }
  expect((await laneTable(t.control).all()).filter(({ holder, queue }) => holder || queue.length > 0)).toEqual([]);
  expect([await activeRuns(t.control).all(), t.host.runningExecutions()]).toEqual([[], []]);
});

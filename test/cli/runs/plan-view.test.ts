import { expect, test } from "vitest";
import { planJson, planMermaid, planText } from "../../../lib/cli/runs/plan-view.js";
import { planBlueprint, planPipeline, valid } from "../../language/support.js";

const pipeline = () =>
  valid(
    planPipeline(`
stages:
  - { name: live, account_id: "100000000002", region: eu-west-1, skip: [B, C], deployment_time_window: PACIFIC_WORKING_HOURS }
steps:
  - { name: 'A "1"]', id: a, type: "SLIPWAY:SCRIPT:RUN", params: { commands: make } }
  - { name: B, type: "SLIPWAY:APPROVAL:MANUAL" }
  - { name: C, type: "SLIPWAY:APPROVAL:MANUAL" }
  - { name: D, goes_after: [C, a], type: "SLIPWAY:SCRIPT:RUN", params: { commands: '\${{ stage.name }} \${{ steps.a.x }} \${{ secret("K") }}' } }
artifacts:
  Site: { type: "DEVRAMPS:BUNDLE:BUILD", params: { build_commands: make, file_path: /a } }`),
  );

test("JSON bypasses skipped jobs, and shows later phases as they were written", async () => {
  expect(planJson(await pipeline()).jobs).toMatchObject([
    { stage: null, key: "site", name: "Site", type: "DEVRAMPS:BUNDLE:BUILD", after: [] },
    { stage: "live", key: "a", after: [], skipped: false },
    { key: "B", after: ["a"], skipped: true },
    { key: "C", after: ["a"], skipped: true },
    { key: "D", after: ["a"], params: { commands: 'live ${{ steps.a.x }} ${{ secret("K") }}' } },
  ]);
});

test("text shows a stage's target and window", async () => {
  expect(planText(await pipeline(), { colour: false })).toContain(
    "live  100000000002 eu-west-1 · Mon-Fri 09:00-17:00 America/Los_Angeles\n",
  );
});

test("Mermaid has a frame for each stage, and names stay text", async () => {
  const graph = planMermaid(await pipeline());
  for (const line of [
    'subgraph s1["live"]',
    's1j0["A #34;1#34;#93;"]',
    's1j1["B"]:::skipped',
    "s1j2 --> s1j3",
    "s0 ==> s1",
  ])
    expect(graph).toContain(line);
});

test("a blueprint's job that a skipped one blocks is shown as skipped", async () => {
  const steps = "steps: [{ run: make }]";
  const plan = await valid(
    planBlueprint(
      `jobs: { a: { if: false, ${steps} }, b: { needs: a, ${steps} }, c: { needs: b, needs_policy: all_done, ${steps} } }`,
    ),
  );
  expect(planJson(plan).jobs).toMatchObject([
    { skipped: true },
    { skipped: true },
    { skipped: false, steps: [{ run: "make" }] },
  ]);
});

test("each view shows when a step runs, and its retries", async () => {
  const script = 'type: "SLIPWAY:SCRIPT:RUN", params: { commands: make }';
  const plan = await valid(
    planPipeline(`steps:
  - { name: A, ${script}, retry: 2, retry_delay_sec: 30, on_rollback: skip }
  - { name: B, ${script}, retry: 1, when: on_failure, on_rollback: only }`),
  );
  const text = planText(plan, { colour: false });
  expect(text).toContain("A  SCRIPT:RUN  not in a rollback · 2 retries after 30 s\n");
  expect(text).toContain("B  SCRIPT:RUN  after A · only on failure · only in a rollback · 1 retry\n");
  expect((planJson(plan).jobs as object[]).slice(0, 2)).toMatchObject([
    { onRollback: "skip", retry: { times: 2, delaySeconds: 30 } },
    { onRollback: "only", when: "on_failure", skipped: false },
  ]);
  expect(planMermaid(plan)).toContain("s0j0 -.-> s0j1");
});

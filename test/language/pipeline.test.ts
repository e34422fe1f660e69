import { describe, expect, test } from "vitest";
import { z } from "zod";
import type { JsonObject } from "../../lib/base/json.js";
import type { Plan } from "../../lib/plan/plan.js";
import { secretPath } from "../../lib/plan/scope.js";
import { partsOf } from "../../lib/plan/value.js";
import { errorsOf, jobOf, paramsOf, pipelineFile, planPipeline, readPipelineFile, rulesOf, valid } from "./support.js";

const script = (name: string, more = "", commands = "make") =>
  `  - { name: ${name}, type: "SLIPWAY:SCRIPT:RUN", params: { commands: '${commands}' }, ${more} }\n`;
const stage = (name: string, more: string) =>
  `  - { name: ${name}, account_id: "100000000001", region: eu-west-1, ${more} }\n`;
const step = (type: string, params: string, more = "") =>
  `steps:\n  - { name: S, type: "${type}", params: ${params}, ${more} }`;
const edgesOf = (plan: Plan) => plan.stages[0].jobs.map(({ after }) => after);

test("a step waits for the one above it, unless goes_after says otherwise", async () => {
  const steps = [
    script("A", "id: a"),
    script("B", "goes_after: A"),
    script("C", "goes_after: [a, A]"),
    script("D"),
    script("E", "goes_after: [F]"),
    script("F", "goes_after: []"),
  ];
  expect(edgesOf(await valid(planPipeline(`steps:\n${steps.join("")}`)))).toEqual([[], [0], [0], [2], [5], []]);
});

test.each([
  ["invalidaton_id", "error"],
  ["minutes", "warning"],
])("reading the output %s of a type that lacks it has the severity %s", async (output, severity) => {
  const invalidate = step("DEVRAMPS:CLOUDFRONT:INVALIDATE", "{ distribution_id: E1 }");
  const planned = await planPipeline(`${invalidate}\n${script("A", "", `echo \${{ steps.S.${output} }}`)}`);
  expect(rulesOf(planned)).toEqual([`${severity} unknown-output`]);
});

test("a skipped step keeps its place, and needs neither its vars nor its secrets", async () => {
  const body = `stages:\n${stage("beta", "skip: B")}steps:\n${script("A")}${script("B", "", '${{ vars.gone }} ${{ secret("GONE") }}')}${script("C")}`;
  const plan = await valid(planPipeline(body, { secretExists: async () => false }));
  expect(edgesOf(plan)).toEqual([[], [0], [1]]);
  expect(plan.stages[0].jobs.map(({ skip }) => skip !== undefined)).toEqual([false, true, false]);
});

test("each phase leaves the later ones' references, and nothing is parsed twice", async () => {
  const commands = '${{ trigger.branch }} ${{ vars.a }} ${{ steps.A.x }} ${{ stage.secrets["S"] }} ${{ secret("G") }}';
  const body = `stages:\n${stage("beta", 'vars: { a: "x; ${{ stage.name }}" }')}steps:\n${script("A")}${script("B", "", commands)}`;
  const branch = '${{ secret("X") }}';
  const plan = await valid(planPipeline(body, { trigger: { sha: "0", branch, tag: "", revision: 1 } }));
  expect(
    partsOf(jobOf(plan, "B").work.params.commands).filter((part) => part.kind !== "text" || part.text !== " "),
  ).toMatchObject([
    { kind: "data", value: branch },
    { kind: "data", value: "x; " },
    { kind: "data", value: "beta" },
    { kind: "output", job: 0, path: ["x"] },
    { kind: "secret", ref: { scope: { kind: "stage", stage: "beta" }, name: "S" } },
    { kind: "secret", ref: { scope: { kind: "global" }, name: "G" } },
  ]);
});

test("only the chosen stage is planned, and a stage's secret has no fallback", async () => {
  const body = `steps:\n${script("A", "", '${{ stage_secret("DB") }}')}`;
  const secretExists = async (ref: Parameters<typeof secretPath>[0]) =>
    ["global/DB", "stage/live/DB"].includes(secretPath(ref));
  expect((await valid(planPipeline(body, { secretExists, onlyStage: "live" }))).stages.map(({ name }) => name)).toEqual(
    ["live"],
  );
  expect(errorsOf(await planPipeline(body, { secretExists }))).toEqual([expect.stringContaining("the stage beta,")]);
  expect(errorsOf(await planPipeline(body, { onlyStage: "lve" }))).toEqual([
    expect.stringContaining('Did you mean "live"?'),
  ]);
  expect(jobOf(await valid(planPipeline(body, { secretExists, mocks: { A: { x: 1 } } })), "A").mock).toEqual({ x: 1 });
});

test("a stage's window, alarm and notifications reach the plan", async () => {
  const stages = [
    stage("a", "deployment_time_window: none"),
    stage("b", "auto_rollback_alarm_name: errors, rollback_on_failure: true"),
    stage("c", 'deployment_time_window: { timezone: Asia/Tokyo, days: [Sat-Mon, 3], from: "22:30", to: "24:00" }'),
  ];
  const plan = await valid(
    planPipeline(`stage_defaults: { deployment_time_window: PACIFIC_WORKING_HOURS_REDUCED }
stages:\n${stages.join("")}steps: []
notifications: { slack: { channel: "#ops", events: [STAGE_FAILED, unheard_of] } }`),
  );
  expect(plan.stages.map(({ window }) => window)).toEqual([
    undefined,
    { timezone: "America/Los_Angeles", days: [1, 2, 3, 4, 5], from: 600, to: 960 },
    { timezone: "Asia/Tokyo", days: [1, 3, 6, 7], from: 1350, to: 0 },
  ]);
  expect(plan.stages[1]).toMatchObject({
    alarm: "errors",
    rollbackOnFailure: true,
    target: { accountId: "100000000001", region: "eu-west-1" },
  });
  expect(plan.notifications).toEqual([{ integration: "slack", channel: "#ops", events: ["stage_failed"] }]);
});

describe("a built-in step's params", () => {
  test.each([
    ["DEVRAMPS:APPROVAL:BAKE", '{ duration_minutes: "5" }', { duration_minutes: 5 }],
    ["slipway:approval:bake", "{ duration_minutes: 1.50 }", { duration_minutes: 1.5 }],
    ["DEVRAMPS:APPROVAL:BAKE", '{ duration_minutes: "${{ trigger.revision }}0" }', { duration_minutes: 70 }],
    [
      "DEVRAMPS:SCRIPT:EXECUTE",
      "{ script: true, env: , working_directory: / }",
      { commands: "true", working_directory: "/" },
    ],
    ["SLIPWAY:SCRIPT:RUN", '{ commands: [a, "b ${{ stage.name }}", 3] }', { commands: "a\nb beta\n3" }],
    [
      "DEVRAMPS:TERRAFORM:SYNTHESIZE",
      "{ source: /, requires_approval: never, variables: { n: '5' } }",
      { source: "/", requires_approval: "NEVER", variables: { n: "5" } },
    ],
    [
      "DEVRAMPS:LAMBDA:DEPLOY",
      "{ function_name: 7, image_uri: i, publish: yes, colour: red }",
      { function_name: "7", image_url: "i", publish: true },
    ],
    ["DEVRAMPS:CLOUDFRONT:INVALIDATE", "{ distribution_id: E, paths: /a }", { distribution_id: "E", paths: ["/a"] }],
  ])("%s takes %s", async (type, params, expected) => {
    expect(paramsOf(await valid(planPipeline(step(type, params))), "S", "beta")).toEqual(expected);
  });

  test("decide where and for how long the job runs", async () => {
    const params =
      "{ commands: make, dependencies: node.22, host_size: LARGE, timeout_minutes: '${{ trigger.revision }}' }";
    const job = jobOf(await valid(planPipeline(step("SLIPWAY:SCRIPT:RUN", params, "architecture: linux/arm64"))), "S");
    expect(job.placement).toEqual({
      compute: "build",
      size: "large",
      architecture: "linux/arm64",
      toolchains: ["node.22"],
      tags: [],
    });
    expect(job.work.timeoutMinutes).toBe(7);
  });

  test("that only a trigger shows to be wrong stop the synthesis", async () => {
    const body = step("DEVRAMPS:APPROVAL:BAKE", "{ duration_minutes: '${{ trigger.branch }}' }");
    expect(rulesOf(await readPipelineFile(pipelineFile(body)))).toEqual([]);
    expect(rulesOf(await planPipeline(body))).toEqual(["error invalid-param"]);
  });

  test("that a step's output decides are left to the runner", async () => {
    const reader =
      "{ cluster_name: c, task_definition: t, subnets: '${{ steps.A.nets }}', assign_public_ip: '${{ steps.A.public }}', env: { A: 'x${{ steps.A.x }}' } }";
    const plan = await valid(
      planPipeline(`steps:\n${script("A")}  - { name: S, type: "DEVRAMPS:ECS:RUN_TASK", params: ${reader} }`),
    );
    expect(paramsOf(plan, "S").subnets).toBe("${{ steps.A.nets }}");
  });
});

describe("a custom step", () => {
  const schema = z.object({
    url: z.url(),
    count: z.number().int().max(10).default(1),
    ratio: z.number().optional(),
    mode: z.enum(["fast", "safe"]).optional(),
    code: z
      .string()
      .regex(/^[a-z]+$/i)
      .optional(),
    target: z.object({ name: z.string(), port: z.number().default(80), format: z.string().optional() }).optional(),
    rule: z
      .discriminatedUnion("kind", [
        z.object({ kind: z.literal("a"), n: z.number() }),
        z.object({ kind: z.literal("b") }),
      ])
      .optional(),
  });
  const pin = { registry: "steps", blob: "bundles/1", declaredType: "warm-up" };
  const plan = (params: string, more = "", paramsJsonSchema = z.toJSONSchema(schema) as JsonObject) =>
    planPipeline(step("CUSTOM:WARM-UP", `{ ${params} }`, more), { custom: [{ pin, paramsJsonSchema }] });
  const url = "url: https://example.com";

  test("is pinned to its registry's build, and takes a machine", async () => {
    expect(
      jobOf(await valid(plan(`${url}, timeout_minutes: mine`, "host_size: medium, timeout_minutes: 5")), "S"),
    ).toMatchObject({
      placement: { compute: "task", size: "medium" },
      work: {
        type: "CUSTOM:WARM-UP",
        registry: pin,
        needsAws: false,
        timeoutMinutes: 5,
        params: { timeout_minutes: { value: "mine" } },
      },
    });
  });

  test.each([
    [url, []],
    [`${url}, ratio: 1.50, code: ABC, target: { name: a, extra: 1 }, rule: { kind: b, extra: 1 }`, []],
    [`url: '\${{ secret("U") }}', count: '\${{ secret("N") }}', rule: { kind: '\${{ secret("K") }}' }`, []],
    [`${url}, cuont: 2`, ["warning unknown-param"]],
    ["count: 2", ["error missing-param"]],
    ["url: nowhere, code: a1", ["error invalid-param", "error invalid-param"]],
    ["url: 5", ["error invalid-param"]],
    [`${url}, count: "5"`, ["error invalid-param"]],
    [`${url}, count: 11, mode: FAST`, ["error invalid-param", "error invalid-param"]],
    [`${url}, target: { port: '\${{ secret("P") }}' }`, ["error invalid-param"]],
    [`${url}, target: { name: a, format: 5 }`, ["error invalid-param"]],
    [`${url}, rule: { kind: a, n: x }`, ["error invalid-param"]],
  ])("with %s gives %j", async (params, rules) => {
    expect(rulesOf(await plan(params))).toEqual(rules);
  });

  test.each([{}, { type: "object" }, { properties: { a: { not: { type: "odd" }, $ref: "#/nowhere" } } }])(
    "with the schema %j takes anything",
    async (open) => {
      expect(paramsOf(await valid(plan("a: [1]", "", open)), "S")).toEqual({ a: [1] });
    },
  );

  test("of an unknown type is an error only where the registries are known", async () => {
    const body = step("CUSTOM:WARM-UPP", "{}");
    expect(errorsOf(await planPipeline(body, { custom: [{ pin, paramsJsonSchema: {} }] }))).toEqual([
      expect.stringContaining('"CUSTOM:WARM-UP"?'),
    ]);
    expect(rulesOf(await readPipelineFile(pipelineFile(body)))).toEqual(["warning unknown-type"]);
  });
});

test("two Terraform steps cannot share a state by their names", async () => {
  const files = { "main.tf": 'terraform {\n backend "s3" {}\n}' };
  const terraform = (name: string) =>
    `  - { name: ${name}, type: "DEVRAMPS:TERRAFORM:SYNTHESIZE", params: { source: / } }\n`;
  expect(
    rulesOf(await planPipeline(`steps:\n${terraform("Core Infra")}${terraform("core infra")}`, { files })),
  ).toEqual(["error duplicate-name"]);
});

test("a broken file still tells its branch", async () => {
  expect((await readPipelineFile("pipeline:\n  tracks: 'trunk'\n  steps: [unclosed")).tracks).toBe("trunk");
  expect((await readPipelineFile(pipelineFile("tracks: 1.10\nsteps: nonsense"))).tracks).toBe("1.10");
  expect((await readPipelineFile("")).tracks).toBe("main");
});

describe("the extra IAM policies", () => {
  const read = (files: Record<string, string>) =>
    readPipelineFile(
      pipelineFile("steps: []"),
      Object.fromEntries(
        Object.entries(files).map(([end, text]) => [`.devramps/shop/aws_additional_iam_policies.${end}`, text]),
      ),
    );
  const statement = {
    Effect: "Deny",
    NotAction: "s3:*",
    Resource: ["*"],
    Condition: { Bool: { "aws:SecureTransport": false } },
  };

  test("come from the JSON file if there is one", async () => {
    const { pipeline } = await read({
      json: JSON.stringify([{ Statement: statement }], null, "\t"),
      yaml: "broken: [",
    });
    expect(pipeline?.definition.iamPolicies).toEqual([{ Version: "2012-10-17", Statement: [statement] }]);
  });

  test.each([
    ["Statement: []", "iam-policy"],
    ["- Version: 2012-10-17", "missing-key"],
    ["- Statement: [{ Effect: Allow, Resource: '*' }]", "iam-policy"],
    ["- Statement: [{ Effect: Permit, Action: a, Resource: '*' }]", "invalid-value"],
  ])("%s is refused", async (yaml, rule) => {
    const { pipeline, diagnostics } = await read({ yaml });
    expect(pipeline).toBeUndefined();
    expect(diagnostics).toMatchObject([{ rule, line: 1, file: ".devramps/shop/aws_additional_iam_policies.yaml" }]);
  });
});

test("a time zone's abbreviation draws a warning that says how it is read", async () => {
  const window = (zone: string) => `deployment_time_window: { timezone: ${zone}, from: "9:00", to: "17:00" }`;
  const stages = ["bst", "UTC", "Europe/London"].map((zone, number) => stage(`s${number}`, window(zone)));
  const { diagnostics } = await planPipeline(
    `stage_defaults: { ${window("IST")} }\nstages:\n${stages.join("")}steps: []`,
  );
  expect(diagnostics.filter(({ rule }) => rule === "ambiguous-zone")).toMatchObject([
    { severity: "warning", message: expect.stringMatching(/"IST".*Asia\/(Calcutta|Kolkata)/) },
    { severity: "warning", message: expect.stringMatching(/"bst".*Asia\/Dhaka/) },
  ]);
});

import { describe, expect, test } from "vitest";
import { readBlueprint } from "../../lib/language/blueprint/index.js";
import type { Plan, ShellWork } from "../../lib/plan/plan.js";
import { secretPath } from "../../lib/plan/scope.js";
import { display, partsOf } from "../../lib/plan/value.js";
import { errorsOf, jobOf, planBlueprint, rulesOf, valid } from "./support.js";

const workOf = (plan: Plan, key = "j") => jobOf<ShellWork>(plan, key).work;
const scriptsOf = (plan: Plan) => workOf(plan).steps.map(({ run }) => display(run));
const noSecrets = { secretExists: async () => false };

test("the least blueprint gets every default", async () => {
  expect(await valid(planBlueprint("jobs: { j: { steps: [{ run: make }] } }"))).toEqual({
    format: 1,
    kind: "blueprint",
    name: "ship",
    stages: [
      {
        name: null,
        onFailure: "isolate",
        jobs: [
          {
            key: "j",
            name: "j",
            after: [],
            placement: { compute: "task", size: "small", architecture: "linux/amd64", toolchains: [], tags: [] },
            work: {
              kind: "shell",
              env: {},
              timeoutSeconds: 3600,
              teardownSeconds: 120,
              steps: [
                {
                  name: "step 1",
                  run: { kind: "literal", value: "make" },
                  enabled: true,
                  when: "on_success",
                  retries: 0,
                  retryDelaySeconds: 0,
                },
              ],
            },
          },
        ],
      },
    ],
  });
});

test("every field reaches the plan", async () => {
  const plan = await valid(
    planBlueprint(`
name: full
tags: [linux]
variables: { TAG: "3.20" }
inputs: { zone: { default: north } }
concurrency: { group: "ship-\${{ inputs.zone }}", cancel_in_progress: true }
jobs:
  last:
    name: The Last
    tags: []
    needs: [first, first]
    needs_policy: all_done
    allow_failure: true
    timeout_sec: 9
    teardown_timeout_sec: 0
    container: { image: "alpine:\${{ vars.TAG }}", cpu: 1.0, memory: 1g, read_only: true, cap_drop: ALL }
    steps:
      - name: Fetch
        shell: powershell
        when: always
        timeout_sec: 3
        retry: 2
        retry_delay_sec: 1
        run: ls \${{ needs.first.artifacts.dir }} \${{ needs.first.artifacts.name }}
  first:
    steps: [{ run: make }]
    artifacts: { name: "out-\${{ inputs.zone }}", paths: "out/\${{ inputs.zone }}/**" }`),
  );
  expect(plan.concurrency).toEqual({ group: "ship-north", cancelInProgress: true });
  expect(jobOf(plan, "first")).toMatchObject({
    placement: { tags: ["linux"] },
    work: { artifact: { name: "out-north", paths: ["out/north/**"], retentionDays: 7 } },
  });
  expect(jobOf(plan, "last")).toMatchObject({
    name: "The Last",
    after: [1],
    allowFailure: true,
    runsAfterFailure: true,
    placement: { compute: "build", tags: [] },
    work: {
      timeoutSeconds: 9,
      teardownSeconds: 0,
      container: { image: "alpine:3.20", pullPolicy: "if-not-present", cpu: "1.0", readOnly: true, capDrop: ["ALL"] },
      steps: [
        { name: "Fetch", shell: "powershell", when: "always", timeoutSeconds: 3, retries: 2, retryDelaySeconds: 1 },
      ],
    },
  });
  expect(partsOf(workOf(plan, "last").steps[0].run)).toMatchObject([
    { text: "ls " },
    { kind: "artifactDir", job: 1 },
    { text: " " },
    { value: "out-north" },
  ]);
});

test("a job with a PowerShell step goes to a machine that has PowerShell", async () => {
  const plan = await valid(planBlueprint("jobs: { j: { steps: [{ run: make }, { run: dir, shell: powershell }] } }"));
  expect(jobOf(plan, "j").placement.compute).toBe("build");
});

test("a value stays data, whatever it looks like", async () => {
  const text = "${{ secrets.KEY }}";
  const plan = await valid(
    planBlueprint("inputs: { a: }\njobs:\n  j:\n    steps:\n      - run: echo ${{ inputs.a }}", {
      inputs: { a: text },
    }),
  );
  expect(partsOf(workOf(plan).steps[0].run)).toEqual([
    { kind: "text", text: "echo " },
    { kind: "data", value: text },
  ]);
});

describe("inputs", () => {
  const file = `
inputs:
  text: { required: true, default: 1.10 }
  count: { type: number }
  flag: { type: boolean }
  size: { type: choice, options: [1, 2.0, x] }
jobs:
  j:
    steps:
      - run: \${{ inputs.text }}|\${{ inputs.count }}|\${{ inputs.flag }}|\${{ inputs.size }}`;

  test.each([
    [{}, "1.10||false|"],
    [{ text: "", count: "", flag: "", size: "" }, "1.10||false|"],
    [{ text: 5, count: "-2.50", flag: "true", size: 1 }, "5|-2.5|true|1"],
    [{ count: "12345678901234567890", flag: true, size: "2.0" }, "1.10|12345678901234567890|true|2.0"],
  ])("%j is converted", async (inputs, script) => {
    expect(scriptsOf(await valid(planBlueprint(file, { inputs })))).toEqual([script]);
  });

  test.each([
    { count: "0x10" },
    { count: "Infinity" },
    { count: " " },
    { flag: "yes" },
    { size: "2" },
    { text: ["a"] },
    { constructor: "a" },
  ])("%j is refused", async (inputs) => {
    expect(errorsOf(await planBlueprint(file, { inputs }))).toEqual([expect.stringContaining(Object.keys(inputs)[0])]);
  });
});

test("stored variables win, and only harmless names are exported", async () => {
  const file =
    "variables: { A: file, B: file, EMPTY: , PATH: /x, ORBN_X: x, a-b: x }\njobs:\n  j:\n    steps:\n      - run: ${{ vars.A }} ${{ vars.PATH }}";
  const plan = await valid(planBlueprint(file, { variables: { A: "stored", LD_PRELOAD: "x", BASH_ENV: "x" } }));
  expect(workOf(plan).env).toEqual({ A: "stored", B: "file", EMPTY: "" });
  expect(scriptsOf(plan)).toEqual(["stored /x"]);
});

describe("secrets", () => {
  const uses = 'steps: [{ run: "echo ${{ secrets.KEY }}" }]';

  test.each([
    [["global/KEY", "project/shop/KEY", "environment/shop/qa/KEY"], "environment"],
    [["global/KEY", "project/shop/KEY", "environment/shop/live/KEY"], "project"],
    [["global/KEY"], "global"],
  ])("of %j, the narrowest wins", async (stored, kind) => {
    const plan = await valid(
      planBlueprint(`jobs: { j: { ${uses} } }`, {
        environment: "qa",
        secretExists: async (ref) => stored.includes(secretPath(ref)),
      }),
    );
    expect(partsOf(workOf(plan).steps[0].run)[1]).toMatchObject({
      kind: "secret",
      ref: { name: "KEY", scope: { kind } },
    });
  });

  test("a missing one refuses a launch, and only warns in a preview", async () => {
    expect(rulesOf(await planBlueprint(`jobs: { j: { ${uses} } }`, noSecrets))).toEqual(["error missing-secret"]);
    expect(rulesOf(await planBlueprint(`jobs: { j: { ${uses} } }`, { ...noSecrets, preview: true }))).toEqual([
      "warning missing-secret",
    ]);
  });

  test.each([
    ["a job with a condition", `{ j: { if: true, ${uses} } }`],
    ["a step with a condition", '{ j: { steps: [{ if: true, run: "echo ${{ secrets.KEY }}" }] } }'],
    ["a job that a skipped one blocks", `{ j: { needs: off, ${uses} }, off: { if: false, steps: [{ run: make }] } }`],
    ["a mocked job", `{ j: { name: Mocked, ${uses} } }`],
  ])("%s fails only when it is reached", async (_title, jobs) => {
    const plan = await valid(planBlueprint(`jobs: ${jobs}`, { ...noSecrets, mocks: { Mocked: {} } }));
    expect(partsOf(workOf(plan).steps[0].run)[1]).toMatchObject({
      kind: "missing",
      message: expect.stringMatching(/^Missing secret\/variable: KEY/),
    });
  });
});

test.each([
  ["{ pattern: 'v\\d+|latest' }", "v12", []],
  ["{ pattern: '[\\w-.]+' }", "a-1.b", []],
  ["{ pattern: 'v\\d+' }", "", []],
  ["{ pattern: 'v\\d+|latest' }", "v12; ls", ["error invalid-input"]],
  ["{ pattern: 'v\\d+' }", "v12\n", ["error invalid-input"]],
  ["{ pattern: '\\d\\d', type: number }", "123", ["error invalid-input"]],
  ["{ pattern: 'v\\d+', default: main }", "v1", ["error invalid-input"]],
  ["{ pattern: 'a)|(b' }", "a", ["error invalid-input"]],
  ["{ pattern: '(a+)+' }", `${"a".repeat(60)}!`, ["error invalid-input"]],
  ["{ pattern: 'x', type: boolean }", "true", ["warning no-effect"]],
])("the input %s, given %j, reports %j", async (input, a, rules) => {
  const file = `inputs: { a: ${input} }\njobs: { j: { steps: [{ run: make }] } }`;
  expect(rulesOf(await planBlueprint(file, { inputs: { a } }))).toEqual(rules);
});

test("an input cannot lead an artifact out of the work directory", async () => {
  const file = 'inputs: { a: }\njobs: { j: { steps: [{ run: make }], artifacts: { paths: "${{ inputs.a }}/**" } } }';
  expect(rulesOf(await planBlueprint(file, { inputs: { a: "out/../.." } }))).toEqual(["error invalid-path"]);
});

describe("one-line values that are not valid YAML", () => {
  test.each([
    'echo "File: $X"',
    'echo "a: b" # kept, as the rest of the line',
    "echo done:",
    '[ -f a ] && echo "a: here"',
    '"$TOOL" --check',
    "! grep -q a b",
    "{ date; id; } > facts",
  ])("%s is taken as it stands", async (command) => {
    const planned = await planBlueprint(`jobs:\n  j:\n    steps:\n      - run: ${command}\n        retry: 1`);
    expect(planned.diagnostics).toMatchObject([{ severity: "warning", rule: "unquoted-text", line: 4, column: 14 }]);
    expect(scriptsOf(planned.plan as Plan)).toEqual([command]);
  });

  test("block scalars, quoted text and flow maps are left alone, and positions stay", async () => {
    const planned = await planBlueprint(
      `description: Ships: all
jobs:
  j:
    steps:
      - run: |
          cat <<EOF
          run: a: b
          EOF
      - run: "one
          name: a: b"
      - {
          name: flow, run: make }
      - name: Step: four
        run: echo "A: \${{ vars.GONE }}"`,
      { preview: true },
    );
    expect(planned.diagnostics.map(({ line, column }) => [line, column])).toEqual([
      [1, 14],
      [13, 15],
      [14, 14],
      [14, 23],
    ]);
    expect(scriptsOf(planned.plan as Plan)).toEqual([
      "cat <<EOF\nrun: a: b\nEOF\n",
      "one name: a: b",
      "make",
      'echo "A: ${{ vars.GONE }}"',
    ]);
  });

  test.each(["name: [unclosed", 'name: "unclosed: a', "name: a: b\n  continued", "tags: a: b"])(
    "%j is still an error",
    async (line) => {
      expect(rulesOf(await planBlueprint(`${line}\njobs: { j: { steps: [{ run: make }] } }`))).toEqual([
        "error yaml-syntax",
      ]);
    },
  );
});

test("a reading describes the launch form and the graph", () => {
  const content = `description: Ships it
inputs: { zone: { type: choice, options: [a, b], required: true, description: Where } }
jobs:
  10: { steps: [{ run: "cp $env:ORBN_RELEASE_FILE ." }] }
  2: { name: Two, needs: 10, steps: [{ run: make }] }`;
  expect(readBlueprint({ path: ".slipway/release/blueprint.yml", content }).blueprint).toMatchObject({
    name: "release",
    description: "Ships it",
    usesReleaseFile: true,
    inputs: [{ name: "zone", type: "choice", options: ["a", "b"], required: true, description: "Where" }],
    outline: [
      { key: "10", name: "10", after: [] },
      { key: "2", name: "Two", after: ["10"] },
    ],
  });
});

test.each([
  ["512Mi", "512M"],
  ["2 GiB", "2GB"],
  ["512m", "512m"],
])("a container's memory of %s reaches the engine as %s", async (memory, given) => {
  const job = `jobs: { j: { container: { image: app, memory: ${memory} }, steps: [{ run: make }] } }`;
  expect((await valid(planBlueprint(job))).stages[0].jobs[0].work).toMatchObject({ container: { memory: given } });
});

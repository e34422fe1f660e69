import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { renderDiagnostics } from "../../lib/cli/terminal/diagnostics.js";
import { detectFormat } from "../../lib/language/document.js";
import { Limits } from "../../lib/language/limits.js";
import type { Planned } from "../../lib/language/types.js";
import {
  errorsOf,
  FUZZ,
  pipelineFile,
  planBlueprint,
  planPipeline,
  planPipelineFile,
  rulesOf,
  valid,
} from "./support.js";

const BLUEPRINT = `name: café
inputs:
  count: { type: number, default: 5, required: true }
jobs:
  build:
    allow_failure: true
    timeout_sec: 5
    artifacts: { paths: [out] }
    steps:
      - when: always
        run: |
          echo "é \${{ inputs.count }}"
          make
  ship:
    needs: [build]
    if: \${{ inputs.count }} == 5
    timeout_sec: 5
    steps:
      - run: ls \${{ needs.build.artifacts.dir }}
`;

const PIPELINE = pipelineFile(`stages:
  - { name: beta, account_id: "012345678901", region: eu-west-1, vars: { v: "1.10", list: [a] }, deployment_time_window: NONE }
steps:
  - name: Café
    type: SLIPWAY:SCRIPT:RUN
    params:
      artifacts: [site]
      timeout_minutes: 5
      env: { LIST: "x\${{ vars.list }}" }
      commands: |
        echo "é \${{ vars.v }}"
        make
  - { name: Soak, goes_after: [Café], type: "DEVRAMPS:APPROVAL:BAKE", params: { duration_minutes: 5 } }
artifacts:
  Site:
    type: DEVRAMPS:BUNDLE:BUILD
    per_stage: true
    rebuild_when_changed: [/app]
    envs: { A: b }
    params: { build_commands: make, file_path: /a, env: [B=c] }`);

const FORMATS = [
  ["blueprint", BLUEPRINT, (content: string | Uint8Array) => planBlueprint(content)],
  [
    "pipeline",
    PIPELINE,
    (content: string | Uint8Array) => planPipelineFile(content, { files: { "app/a": "" }, mirror: true }),
  ],
] as const;

const SAVED_AS: [string, (text: string) => string | Uint8Array][] = [
  ["a byte-order mark", (text) => Buffer.from(`\ufeff${text}`)],
  ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
  ["big-endian UTF-16 without a mark", (text) => Buffer.from(text, "utf16le").swap16()],
  ["CRLF", (text) => text.replaceAll("\n", "\r\n")],
  ["CR", (text) => text.replaceAll("\n", "\r")],
  ["document markers", (text) => `%YAML 1.1\n---\n${text}...\n---\n`],
  ["decomposed accents in a reference", (text) => text.replace("[Café]", "[Cafe\u0301]")],
  ["JSON", (text) => JSON.stringify(parse(text), null, "\t")],
  ["indented", (text) => text.replace(/^(?=.)/gm, "  ")],
  [
    "True and yes",
    (text) => text.replace("required: true", "required: True").replace(/(failure|stage): true/, "$1: yes"),
  ],
  ["quoted numbers", (text) => text.replace(/: 5\b/g, ': "5"')],
  ["unquoted ids and versions", (text) => text.replace(/"([\d.]+)"/g, "$1")],
  [
    "another case",
    (text) =>
      text
        .replace(/always|number/g, (word) => word.toUpperCase())
        .replace(/NONE|AWS|NEVER/g, (word) => word.toLowerCase()),
  ],
  ["one item for a list", (text) => text.replace(/\[(build|out|site|Café|\/app)\]/g, "$1")],
  [
    "anchors and merges",
    (text) =>
      `x-a: &a { timeout_sec: 5, name: ~ }\nx-b: &b { per_stage: true, type: x }\n${text.replaceAll("timeout_sec: 5", "<<: *a").replace("per_stage: true", "<<: [*b]")}`,
  ],
];

describe.each(FORMATS)("a %s", (format, clean, plan) => {
  test.each(SAVED_AS)("with %s gives the same plan", async (_title, save) => {
    expect(await plan(save(clean))).toEqual({ plan: await valid(plan(clean)), diagnostics: [] });
  });

  async function expectAnswer(content: string | Uint8Array): Promise<void> {
    detectFormat(Buffer.from(content), "a.yaml");
    const planned: Planned = await plan(content);
    expect(planned.plan === undefined).toBe(errorsOf(planned).length > 0);
    expect(renderDiagnostics(planned.diagnostics, "text", { colour: false })).not.toMatch(
      /\[object Object\]|NaN:|:0:|:-\d+: /,
    );
  }

  test("never crashes on any bytes", () => fc.assert(fc.asyncProperty(fc.uint8Array(), expectAnswer), FUZZ));

  test("never crashes on damaged text", () => {
    const folder = join(import.meta.dirname, "fixtures/errors");
    const samples = readdirSync(folder)
      .filter((name) => name.startsWith(format) && name.endsWith(".yaml"))
      .map((name) => readFileSync(join(folder, name), "utf8"));
    const noise = fc.constantFrom(
      ..."\n\t :-[]{}#&*!|>'\"?,.\\0",
      "${{",
      "}}",
      ": ",
      "- ",
      "<<: ",
      "\n---\n",
      "&a ",
      "*a",
      "__proto__",
      "!!set ",
      "",
    );
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(6), noise), { minLength: 1, maxLength: 4 });
    const damage = (text: string, [place, length, insert]: [number, number, string]) =>
      text.slice(0, place % text.length) + insert + text.slice((place % text.length) + length);
    const texts = fc.oneof(fc.constant(clean), fc.constantFrom(...samples));
    return fc.assert(
      fc.asyncProperty(texts, edits, (text, all) => expectAnswer(all.reduce(damage, text))),
      FUZZ,
    );
  });

  test("never crashes on any value in any place", () => {
    const slots = (holder: object): [object, string][] =>
      Object.entries(holder).flatMap(([key, value]) => [
        [holder, key] as [object, string],
        ...(value && typeof value === "object" ? slots(value) : []),
      ]);
    const expression = fc
      .constantFrom(
        "vars",
        "vars.v",
        "vars.list",
        "stage.artifacts.site",
        "steps.Soak.x",
        'secret("A")',
        "trigger.revision",
        "inputs.count",
      )
      .map((body) => `\${{ ${body} }}`);
    const values = fc.oneof(
      fc.jsonValue({ maxDepth: 2 }),
      expression,
      fc.array(expression),
      fc.constantFrom("constructor", "__proto__", null, "", [null], [[]], { a: null }),
    );
    const property = fc.asyncProperty(
      fc.array(fc.tuple(fc.nat(), values), { minLength: 1, maxLength: 2 }),
      (changes) => {
        const file = parse(clean);
        const places = slots(file);
        for (const [place, value] of changes) Reflect.set(...places[place % places.length], value);
        return expectAnswer(stringify(file));
      },
    );
    return fc.assert(property, FUZZ);
  });
});

describe("limits", () => {
  const lines = (count: number, line: (index: number) => string) =>
    Array.from({ length: count }, (_line, index) => line(index)).join("\n");
  const jobs = (count: number) =>
    `jobs:\n${lines(count, (n) => `  j${n}: { needs: [${n ? `j${n - 1}` : ""}], steps: [{ run: make }] }`)}`;
  const stages = (count: number) =>
    `stages:\n${lines(count, (n) => `  - { name: s${n}, account_id: "100000000001", region: eu-west-1 }`)}\n`;
  const steps = (count: number) =>
    `steps:\n${lines(count, (n) => `  - { name: s${n}, type: "SLIPWAY:SCRIPT:RUN", params: { commands: make } }`)}`;

  test("the most jobs and stages, and a script of 1 MB, are planned", async () => {
    expect((await valid(planBlueprint(jobs(Limits.jobs)))).stages[0].jobs).toHaveLength(Limits.jobs);
    expect((await valid(planPipeline(stages(Limits.stages) + steps(10)))).stages).toHaveLength(Limits.stages);
    await valid(
      planBlueprint(
        `jobs:\n  j:\n    steps:\n      - run: |\n${lines(12_000, () => `          echo ${"a".repeat(80)}`)}`,
      ),
    );
  });

  test.each([
    ["bytes", () => planBlueprint(`# ${"a".repeat(Limits.fileBytes)}`)],
    ["jobs", () => planBlueprint(jobs(Limits.jobs + 1))],
    ["a job's steps", () => planBlueprint(`jobs: { j: { steps: [${"{ run: a },".repeat(Limits.steps + 1)}] } }`)],
    [
      "step names",
      () => planBlueprint(`jobs: { j: { steps: [${`{ run: a, name: ${"語".repeat(200)} },`.repeat(200)}] } }`),
    ],
    ["a job's key", () => planBlueprint(`jobs: { ${"j".repeat(Limits.nameLength + 1)}: { steps: [{ run: a }] } }`)],
    ["stages", () => planPipeline(stages(Limits.stages + 1) + steps(1))],
    ["jobs over all stages", () => planPipeline(stages(100) + steps(1001))],
    ["flow nesting", () => planBlueprint(`jobs: ${"[".repeat(500_000)}`)],
    ["block nesting", () => planBlueprint(`jobs:\n${"- ".repeat(100_000)}a`)],
    [
      "nesting through aliases",
      () => planBlueprint(`x-0: &a0 []\n${lines(100, (n) => `x-${n + 1}: &a${n + 1} [*a${n}]`)}`),
    ],
    [
      "alias expansion",
      () => planBlueprint(`x-0: &a0 [a]\n${lines(30, (n) => `x-${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`)}`),
    ],
    ["a blueprint's variables", () => planBlueprint(`variables: { A: ${"a".repeat(500_000)} }\n${jobs(200)}`)],
    [
      "a pipeline's vars",
      () =>
        planPipeline(
          stages(1).replace(" }", `, vars: { a: ${"a".repeat(500_000)} } }`) +
            steps(200).replaceAll("make", '"${{ vars.a }}"'),
        ),
    ],
  ])("too much is refused: %s", async (_title, plan) => {
    expect(rulesOf(await plan())).toEqual(["error limit"]);
  });

  test("a name that would not fit a record is refused", async () => {
    const name = "n".repeat(Limits.nameLength + 1);
    const step = `steps: [{ name: ${name}, type: "SLIPWAY:SCRIPT:RUN", params: { commands: make } }]`;
    for (const planning of [planBlueprint(`name: ${name}\n${jobs(1)}`), planPipeline(step)]) {
      expect(errorsOf(await planning)).toEqual([expect.stringContaining("at most 256 characters")]);
    }
  });

  test("an alias cannot hold itself", async () => {
    expect(rulesOf(await planBlueprint("jobs: &a { j: *a }"))).toEqual(["error yaml-syntax"]);
  });
});

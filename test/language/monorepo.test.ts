import { describe, expect, it } from "vitest";
import { compareDefinitions } from "../../lib/language/pipeline/changes.js";
import { pipelineFile, planPipelineFile, readPipelineFile } from "./support.js";

const notesOn = async (body: string, files = {}) =>
  (await (await readPipelineFile(pipelineFile(body), files)).pipeline!.advice()).map(
    ({ severity, message }) => `${severity}: ${message}`,
  );

describe("depends_on", () => {
  const step = (id: string, text = "true") =>
    `{ name: ${id}, type: "SLIPWAY:SCRIPT:RUN", params: { commands: '${text}' } }`;
  const reading = (path: string) => `steps: [${step("deploy", `echo \${{ pipelines.${path} }}`)}]`;
  const beta = 'stages: [{ name: beta, account_id: "100000000001", region: eu-west-1, skip: [dns] }]';
  const files = {
    ".slipway/base/pipeline.yaml": pipelineFile(`steps: [${step("queue")}]`),
    ".slipway/lab/pipeline.yaml": pipelineFile(`${beta}\nsteps: [${step("queue")}, ${step("dns")}]`),
    ".slipway/edge/pipeline.yaml": pipelineFile("depends_on: [web]\nsteps: []"),
    ".slipway/web/pipeline.yaml": pipelineFile("depends_on: [shop]\nsteps: []"),
  };

  it.each([
    ["depends_on: [bsae]\nsteps: []", "bsae", /^error: Unknown pipeline "bsae".*"base"/],
    ["depends_on: [base, edge]\nsteps: []", "edge", /^error: .*cycle: .*shop.*edge.*web.*shop/],
    ["depends_on: [shop]\nsteps: []", "shop", /^error: .*cycle/],
    ["depends_on: [lab]\nsteps: []", "lab", /^warning: lab has no stage live/],
    [`depends_on: [lab]\n${reading("lab.steps.queue.url")}`, "${{", /^error: In the stage live: .*lab has no stage/],
    [`depends_on: [lab]\n${reading("lab.steps.dns.zone")}`, "${{", /^error: In the stage beta: .*skips that step/],
    [`depends_on: [base]\n${reading("base.steps.qeue.url")}`, "${{", /^error: .*no step "qeue".*"queue"/],
    [`depends_on: [base]\n${reading("base.queue.url")}`, "${{", /^error: Name one output/],
    [reading("base.steps.queue.url"), "${{", /^error: .*not in "depends_on"/],
  ])("reports %j on its line", async (body, culprit, expected) => {
    const { diagnostics } = await readPipelineFile(pipelineFile(body), files);
    const found = diagnostics.find(({ severity, message }) => expected.test(`${severity}: ${message}`));
    expect(found?.excerpt?.text.startsWith(culprit, found.column! - 1), JSON.stringify(diagnostics)).toBe(true);
  });

  it("makes only the stages wait that the other pipeline has", async () => {
    const { plan } = await planPipelineFile(pipelineFile("depends_on: [lab]\nsteps: []"), { files });
    expect(plan?.stages.map(({ dependsOn }) => dependsOn)).toEqual([[{ pipeline: "lab", revision: 1 }], undefined]);
  });
});

describe("deploy_when_changed", () => {
  it("also watches the pipeline's folder, its artifacts' paths, its path params and Terraform's modules", async () => {
    const body = `deploy_when_changed: [/docs/*.md]
artifacts:
  Image: { type: "DEVRAMPS:DOCKER:BUILD", rebuild_when_changed: [/app], params: { dockerfile: /docker/api } }
  Site: { type: "DEVRAMPS:BUNDLE:BUILD", rebuild_when_changed: [], params: { build_commands: make, file_path: /out } }
steps:
  - { name: infra, type: "DEVRAMPS:TERRAFORM:SYNTHESIZE", params: { source: "/infra/\${{ stage.name }}" } }
  - { name: run, type: "SLIPWAY:SCRIPT:RUN", params: { script_path: "/tools/for-\${{ steps.infra.kind }}.sh" } }
  - { name: other, type: "SLIPWAY:SCRIPT:RUN", params: { commands: ./unwatched.sh } }
`;
    const files = { "infra/live/main.tf": 'module "queue" { source = "../../modules/queue" }' };
    const { plan } = await planPipelineFile(pipelineFile(body), { files });
    expect(plan?.watches?.join(" ")).toBe(
      ".devramps/shop app docker/api docs/*.md infra/beta infra/live modules/queue tools",
    );
  });

  it("is suggested where a repository has several pipelines", async () => {
    const other = { ".slipway/web/pipeline.yaml": pipelineFile("steps: []") };
    expect(await notesOn("steps: []")).toEqual([]);
    expect(await notesOn("steps: []", other)).toEqual([expect.stringMatching(/^note: .*several pipelines/)]);
    expect(await notesOn("deploy_when_changed: []\nsteps: []", other)).toEqual([]);
  });

  it("notes an artifact that watches everything", async () => {
    const body = `deploy_when_changed: []
steps: []
artifacts: { Site: { type: "DEVRAMPS:BUNDLE:BUILD", params: { build_commands: make, file_path: /out } } }`;
    expect(await notesOn(body)).toEqual([expect.stringMatching(/^note: The artifact "Site" .* whole repository/)]);
    expect((await planPipelineFile(pipelineFile(body))).plan?.watches).toContain("");
  });
});

describe("waves and alarms", () => {
  const file = (...stages: string[]) =>
    pipelineFile(
      `steps: []\nstages:\n${stages.map((more, n) => `  - { name: s${n}, account_id: "100000000001", region: eu-west-1, ${more} }`).join("\n")}`,
    );
  const messages = async (text: string) => (await readPipelineFile(text)).diagnostics.map(({ message }) => message);

  it("refuses a wave that is split, or has a stage's name", async () => {
    expect(await messages(file("wave: a", "wave: b", "wave: a"))).toEqual([
      expect.stringContaining("List them together"),
    ]);
    expect(await messages(file("wave: s1", "wave: s1"))).toEqual([expect.stringContaining("has a stage's name")]);
  });

  it("counts joining a wave and dropping an alarm as destructive, and adding an alarm as harmless", async () => {
    const read = async (text: string) => (await readPipelineFile(text)).pipeline!.definition;
    const one = await read(file("auto_rollback_alarm_name: a", "wave: w"));
    const both = await read(file("auto_rollback_alarm_name: [b, a], wave: w", "wave: w"));
    expect(compareDefinitions(one, both, []).destructive).toEqual(['The stage "s1" no longer waits for "s0".']);
    expect(compareDefinitions(both, one, []).destructive).toEqual([
      'The stage "s0" no longer rolls back on the alarm "b".',
    ]);
  });
});

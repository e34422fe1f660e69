import { describe, expect, it } from "vitest";
import { pipelineFile, planPipelineFile, readPipelineFile } from "./support.js";

const notesOn = async (body: string, files = {}) =>
  (await (await readPipelineFile(pipelineFile(body), files)).pipeline!.advice()).map(
    ({ severity, message }) => `${severity}: ${message}`,
  );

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

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { renderDiagnostics } from "../../lib/cli/terminal/diagnostics.js";
import { planBlueprint, planPipelineFile } from "./support.js";

// Each faulty file lies beside the exact text that its author sees. `vitest --update` rewrites those, for review.

const FOLDER = join(import.meta.dirname, "fixtures/errors");
const files = {
  "apps/api/Dockerfile": "FROM scratch",
  "infra/main.tf": 'terraform {\n backend "s3" {}\n}\noutput "minutes" {}',
};

test.each(readdirSync(FOLDER).filter((name) => name.endsWith(".yaml")))("%s", async (name) => {
  const content = readFileSync(join(FOLDER, name));
  const secretExists = async () => false;
  const { plan, diagnostics } = await (name.startsWith("pipeline")
    ? planPipelineFile(content, { files, secretExists })
    : planBlueprint(content, { secretExists }));
  const text = renderDiagnostics(
    diagnostics.map((one) => ({ ...one, file: name })),
    "text",
    { colour: false },
  );
  expect(plan !== undefined).toBe(name.includes("warnings"));
  await expect(text).toMatchFileSnapshot(join(FOLDER, name.replace(/yaml$/, "txt")));
});

import { display, isKnown, literal } from "../../../plan/value.js";
import type { Reporter } from "../../report.js";
import { advice, listOf, quote } from "../../wording.js";
import { referencesOf } from "../checks/checks.js";
import type { PipelineModel, StepModel } from "../model.js";
import { opened } from "../params/coerce.js";
import type { Files } from "../paths.js";
import type { TerraformStep } from "./code-id.js";
import type { RootModule } from "./root-module.js";

// These are warnings: the files are read only roughly here, and Terraform has the last word when the step runs.

function checkVariables({ step, prepared }: TerraformStep, module: RootModule, shown: string, report: Reporter): void {
  const given = opened(prepared.work.params.variables ?? literal({}));
  if (given.kind !== "map") return;
  const node = step.params.get("variables");
  const names = Object.keys(given.entries);
  for (const name of names.filter((one) => !module.variables.includes(one))) {
    report.warning(
      (node?.kind === "map" && node.entries.get(name)?.key) || node,
      "terraform-module",
      `The module in ${shown} declares no variable ${quote(name)}, so this step will fail. ${advice(name, module.variables, "variables")}`,
    );
  }
  const missing = module.required.filter((name) => !names.includes(name));
  if (missing.length === 0) return;
  report.warning(
    node ?? step.span,
    "terraform-module",
    `The module in ${shown} has no default for ${listOf(missing.map(quote))}. Give a value in "variables".`,
  );
}

function checkReaders(
  model: PipelineModel,
  producer: StepModel,
  { outputs }: RootModule,
  shown: string,
  report: Reporter,
): void {
  for (const reference of model.steps.flatMap((reader) => referencesOf(reader, model))) {
    if (reference.kind !== "output" || model.steps[reference.step] !== producer) continue;
    const name = String(reference.path[0]);
    // A stray ".outputs." has a warning of its own.
    if (outputs.includes(name) || (name === "outputs" && reference.path.length > 1)) continue;
    report.warning(
      reference.span,
      "unknown-output",
      `The module in ${shown} has no output ${quote(name)}, so this step will fail. ${advice(name, outputs, "outputs")}`,
    );
  }
}

/** Warns of what a Terraform step's files show will fail in one stage. */
export async function checkModule(terraform: TerraformStep, files: Files, report: Reporter): Promise<void> {
  const { model, step, prepared } = terraform;
  const source = prepared.paths.find(({ param }) => param === "source");
  const { engine = literal("terraform") } = prepared.work.params;
  const module = source && isKnown(engine) ? await files.rootModule(source.path, String(display(engine))) : undefined;
  if (!source || !module) return;
  if (module.fault) report.warning(source.span, "terraform-module", module.fault.replace("\n", ". "));
  if (!module.isComplete) return;
  checkVariables(terraform, module, `/${source.path}`, report);
  checkReaders(model, step, module, `/${source.path}`, report);
}

import { hashOf } from "../../../base/hash.js";
import type { JsonObject } from "../../../base/json.js";
import { evaluate } from "../../../plan/value.js";
import type { PipelineContext } from "../../types.js";
import { silent } from "../checks/stage-problems.js";
import type { PipelineModel, StageModel, StepModel } from "../model.js";
import { ARTIFACT_PROPERTIES } from "../params/expressions.js";
import { resolveNode, type Setting } from "../params/resolve.js";
import type { Files } from "../paths.js";
import type { Prepared } from "../work.js";

export interface TerraformStep {
  model: PipelineModel;
  stage: StageModel;
  step: StepModel;
  prepared: Prepared;
}

const ANY_TRIGGER: PipelineContext["trigger"] = { sha: "\0sha", branch: "\0branch", tag: "\0tag", revision: -1 };

/** The params as the stage sees them, with a fixed stand-in for all that differs from one commit to the next. */
function writtenParams({ model, stage, step }: TerraformStep, context: PipelineContext): JsonObject {
  const setting: Setting = {
    model,
    stage,
    context: { ...context, trigger: ANY_TRIGGER },
    report: silent,
    artifact(number) {
      const { key, type } = model.artifacts[number] ?? {};
      const properties = ARTIFACT_PROPERTIES[type?.role === "image" ? "image" : "bundle"];
      return Object.fromEntries(properties.map((property) => [property, `\0${key} ${property}`]));
    },
    firstStep: 0,
    onSecret() {},
    budget: { used: 0 },
  };
  const params = Array.from(step.params, ([name, node]) => [
    name,
    evaluate(resolveNode(node, setting), (part) => {
      // Identify the step by key, because its number changes when a step is added above it.
      if (part.kind === "output") return `\0${JSON.stringify([model.steps[part.job]?.key, part.path])}`;
      return `\0${JSON.stringify(part.kind === "secret" ? part.ref : part)}`;
    }),
  ]);
  return Object.fromEntries(params);
}

/** An id that is equal in two revisions exactly when the step applies the same code with the same params. */
export async function codeIdOf(terraform: TerraformStep, context: PipelineContext, files: Files): Promise<string> {
  // A `source` that depends on an output is not known yet.
  const root = terraform.prepared.paths.find(({ param }) => param === "source")?.path;
  const modules = root === undefined ? [] : await files.localModules(root);
  // A folder's id does not cover the target of a file that is a link.
  const paths = modules.flatMap((module) => [module.folder, ...module.files]);
  const code = await Promise.all(paths.map(async (path) => (await files.contentId(path)) ?? null));
  return hashOf({ params: writtenParams(terraform, context), code });
}

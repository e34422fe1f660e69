import { NotFound } from "../../base/errors.js";
import { hashOf } from "../../base/hash.js";
import type { Definition } from "../../language/types.js";
import type { Plan } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { type PipelineRecord, pipelineTable } from "../repositories/pipeline-record.js";
import { compoundId } from "../store/ids.js";
import { BlobKeys } from "../store/keys.js";

export function stagesOf(plan: Plan): PipelineRecord["stages"] {
  return plan.stages.flatMap(({ name, wave, target, window }) =>
    name !== null && target ? { name, wave, target, window } : [],
  );
}

/** `project` is needed only where two projects have a pipeline of that name. */
export async function findPipeline(control: Control, name: string, project?: string): Promise<PipelineRecord> {
  const all = await pipelineTable(control).all(project === undefined ? "" : compoundId(project));
  const [match, ...others] = all.filter((pipeline) => pipeline.name === name);
  if (match && others.length === 0) return match;
  if (match) {
    const projects = [match, ...others].map((pipeline) => pipeline.project).join(", ");
    throw new NotFound(`Several projects have a pipeline ${name}: ${projects}. Name one with --project.`);
  }
  const names = [...new Set(all.map((pipeline) => pipeline.name))].join(", ");
  const start =
    control.settings.runsCanSuspend && control.settings.dashboardUrl === null
      ? "`slipway run` in its repository runs it."
      : "Push it, or `slipway deploy` it with --project OWNER/NAME.";
  const hint = names ? `These have: ${names}.` : start;
  throw new NotFound(`No pipeline ${JSON.stringify(name)} has run. ${hint}`);
}

export async function storeDefinition(control: Control, definition: Definition): Promise<string> {
  const hash = hashOf(definition);
  await control.blobs.put(BlobKeys.definition(hash), Buffer.from(JSON.stringify(definition)));
  return hash;
}

export async function loadDefinition(control: Control, hash: string): Promise<Definition> {
  const bytes = await control.blobs.get(BlobKeys.definition(hash));
  if (bytes === undefined) throw new NotFound(`The stored pipeline definition ${hash} is gone`);
  return JSON.parse(Buffer.from(bytes).toString()) as Definition;
}

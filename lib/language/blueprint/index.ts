import { readDocument } from "../document.js";
import type { BlueprintReading } from "../types.js";
import { conform } from "../yaml/conform.js";
import { openFile } from "../yaml/text.js";
import { lowerBlueprint } from "./lower.js";
import { readModel } from "./model.js";
import { blueprintSchema } from "./schema.js";

/** The default name: the file's name, or the folder's for a `.slipway/<name>/blueprint.yaml`. */
function nameFrom(path: string): string {
  const slug = /(?:^|[/\\])\.slipway[/\\]([^/\\]+)[/\\]blueprint\.ya?ml$/.exec(path)?.[1];
  return slug ?? (path.replace(/^.*[/\\]/, "").replace(/\.(ya?ml|json)$/i, "") || "blueprint");
}

/**
 * Reads a blueprint, and reports every problem that can be found before a launch. A text that `ranBefore` may hold
 * guard keys that version 0.1.0 ignored, and they must not stand in the way of a rollback.
 */
export function readBlueprint(
  file: { path: string; content: Uint8Array | string },
  ranBefore = false,
): BlueprintReading {
  const report = openFile(file.path, file.content);
  if (ranBefore) report.tolerated = "dead-guard";
  const root = readDocument(report, { forgiving: true });
  const draft = root && conform(blueprintSchema, root, "The blueprint", report);
  const model = draft && readModel(draft, report);
  const diagnostics = report.diagnostics();
  if (!model || report.hasErrors) return { diagnostics };

  const { name = nameFrom(file.path), description } = model.draft;
  return {
    diagnostics,
    blueprint: {
      name,
      ...(description !== undefined && { description }),
      inputs: [...model.inputs.values()],
      usesReleaseFile: model.releaseFileUse !== undefined,
      outline: model.jobs.map(({ key, draft: job }) => ({
        key,
        name: job.name || key,
        after: [...new Set(job.needs)],
      })),
      plan: (launch) => lowerBlueprint(name, model, launch, report.next()),
    },
  };
}

import { type Diagnostic, hasErrors, Invalid } from "../../base/errors.js";
import { readBlueprint } from "../../language/blueprint/index.js";
import type { Control } from "../control.js";
import type { BlueprintRequest, Run } from "../model/run.js";
import { type Launch, launchPlan } from "../runs/launch.js";
import { canReadSecret } from "../settings/secrets.js";
import { variablesFor } from "../settings/variables.js";
import { newId } from "../store/ids.js";
import { BlobKeys } from "../store/keys.js";

const MAX_REQUEST_BYTES = 128 * 1024;

export interface BlueprintOrder
  extends Pick<Launch, "project" | "source" | "commit" | "cause" | "title" | "release">,
    Omit<BlueprintRequest, "launch" | "variables"> {
  text: string | Uint8Array;
  /** The text is that of an earlier release, which is being deployed again. */
  ranBefore?: boolean;
  /** Says that `releaseFile` will be added before the runs start. */
  hasReleaseFile?: boolean;
  /** The runs' name, where the blueprint is stored under one. */
  name?: string;
  /** Each environment gets one run. An empty list gives one run with no environment. */
  environments: string[];
  variablesIn?(environment: string | null): Record<string, string>;
  preview?: boolean;
}

export type BlueprintLaunch = Launch & { id: string; text: string | Uint8Array; blueprint: BlueprintRequest };

function distinctDiagnostics(diagnostics: Diagnostic[]): Diagnostic[] {
  return [...new Map(diagnostics.map((diagnostic) => [JSON.stringify(diagnostic), diagnostic])).values()];
}

/** Plans every environment before any starts. Throws `Invalid` if one cannot be planned. */
export async function planBlueprint(
  control: Control,
  order: BlueprintOrder,
): Promise<{ launches: BlueprintLaunch[]; diagnostics: Diagnostic[] }> {
  const { project, source, commit, cause, title, release, text, path, inputs, mocks, releaseFile, preview } = order;
  const { blueprint, diagnostics: warnings } = readBlueprint({ path, content: text }, order.ranBefore);
  if (blueprint === undefined) throw new Invalid(warnings);

  const launch = newId(control);
  const launches: BlueprintLaunch[] = [];
  const all = [...warnings];
  for (const environment of order.environments.length > 0 ? new Set(order.environments) : [null]) {
    const variables = order.variablesIn?.(environment) ?? {};
    const request: BlueprintRequest = { path, inputs, variables, mocks, releaseFile, launch };
    if (Buffer.byteLength(JSON.stringify(request)) > MAX_REQUEST_BYTES) {
      throw new Invalid(`A launch's inputs, variables and mocks must fit in ${MAX_REQUEST_BYTES / 1024} KiB together`);
    }
    const { plan, diagnostics } = await blueprint.plan({
      project,
      environment,
      inputs,
      mocks,
      preview,
      variables: { ...(await variablesFor(control, project, environment)), ...variables },
      hasReleaseFile: order.hasReleaseFile ?? releaseFile !== undefined,
      secretExists: (ref) =>
        canReadSecret(control, { kind: "blueprint", project, name: order.name ?? blueprint.name }, ref),
    });
    all.push(...diagnostics);
    if (plan === undefined) continue;
    launches.push({
      ...{ project, source, commit, cause, title, release, text },
      id: newId(control),
      plan: { ...plan, name: order.name ?? plan.name },
      environment: environment ?? undefined,
      blueprint: request,
      diagnostics: [...warnings, ...diagnostics],
    });
  }
  if (hasErrors(all)) throw new Invalid(distinctDiagnostics(all));
  return { launches, diagnostics: distinctDiagnostics(all) };
}

/** The text is stored with the run, because a rerun plans it again with the variables that are set by then. */
export async function startBlueprint(control: Control, { text, ...launch }: BlueprintLaunch): Promise<Run> {
  await control.blobs.put(BlobKeys.blueprintOfRun(launch.id), Buffer.from(text));
  return launchPlan(control, launch);
}

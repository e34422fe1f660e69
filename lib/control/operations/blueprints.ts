import { Invalid } from "../../base/errors.js";
import type { JsonObject } from "../../base/json.js";
import {
  blueprintText,
  getBlueprint,
  orderFor,
  type StoredBlueprint,
  saveBlueprint,
} from "../blueprints/blueprints.js";
import { planBlueprint, startBlueprint } from "../blueprints/launch.js";
import type { Control } from "../control.js";
import { agentTable } from "../jobs/agent-queue.js";
import type { Actor } from "../model/event.js";
import type { Run } from "../model/run.js";
import { type Project, saveProject } from "../settings/projects.js";

type Named = Pick<StoredBlueprint, "project" | "name">;

/** Saves a project. A name that is no agent's is refused: it would strand the jobs, or admit whoever later gets it. */
export async function editProject(
  control: Control,
  change: Partial<Project> & { name: string },
  actor: Actor,
): Promise<Project> {
  const known = change.allowedAgents ? (await agentTable(control).all()).map(({ name }) => name) : [];
  const unknown = change.allowedAgents?.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    const hint = known.length > 0 ? `The agents are: ${known.join(", ")}.` : "`slipway agent add` adds one.";
    throw new Invalid(`There is no agent ${JSON.stringify(unknown)}. ${hint}`);
  }
  return saveProject(control, change, actor);
}

/** Saves a new version. Without a text, it changes only the mode. */
export async function editBlueprint(
  control: Control,
  edit: Named & { text?: string; mode?: StoredBlueprint["mode"]; basedOn?: number },
  actor: Actor,
): Promise<StoredBlueprint> {
  if (edit.text !== undefined) return saveBlueprint(control, { ...edit, text: edit.text }, actor);
  const current = await getBlueprint(control, edit);
  const text = await blueprintText(control, current, current.latest.version);
  return saveBlueprint(control, { basedOn: current.latest.version, ...edit, text }, actor);
}

/** Launches a stored blueprint outside a release: one run for each environment. */
export async function runBlueprint(
  control: Control,
  request: Named & { title?: string; inputs: JsonObject; environments: string[]; version?: number },
  actor: Actor,
): Promise<Run[]> {
  const { title, inputs } = request;
  const order = await orderFor(control, await getBlueprint(control, request), { ...request, as: "run" });
  const { launches } = await planBlueprint(control, { ...order, title, inputs, cause: { kind: "manual", actor } });
  const runs: Run[] = [];
  for (const launch of launches) runs.push(await startBlueprint(control, launch));
  return runs;
}

import * as z from "zod";
import { NotFound } from "../../base/errors.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import type { Actor } from "../model/event.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

export const ProjectSchema = z.object({
  /** A repository's `owner/name`, or any name for a project that is made by hand. */
  name: z.string(),
  environments: z.array(z.string()),
  allowedAgents: z.array(z.string()).nullable().describe("Null allows every agent."),
});
export type Project = z.infer<typeof ProjectSchema>;

export const projectTable = (control: Control): Table<Project> => new Table(control, TableKeys.projects);

export const allProjects = (control: Control): Promise<Project[]> => projectTable(control).all();

export async function getProject(control: Control, name: string): Promise<Project> {
  const project = await projectTable(control).get(name);
  if (project) return project;
  const names = (await allProjects(control)).map((known) => known.name).join(", ");
  throw new NotFound(
    `There is no project ${JSON.stringify(name)}. ${names ? `The projects are: ${names}.` : ""}`.trim(),
  );
}

export async function ensureProject(control: Control, name: string): Promise<void> {
  await projectTable(control).create(name, { name, environments: [], allowedAgents: null });
}

/** Creates the project if it is new. A field that is not given stays as it is. */
export async function saveProject(
  control: Control,
  change: Partial<Project> & { name: string },
  actor: Actor,
): Promise<Project> {
  const { name } = change;
  await projectTable(control).update(name, (project) => ({
    name,
    environments: [...new Set(change.environments ?? project?.environments ?? [])],
    allowedAgents: change.allowedAgents === undefined ? (project?.allowedAgents ?? null) : change.allowedAgents,
  }));
  await audit(control, { type: "setting_changed", actor, project: name, summary: `Saved the project ${name}` });
  return getProject(control, name);
}

import type { z } from "zod";
import type { Control } from "../control/control.js";
import type { Actor } from "../control/model/event.js";
import type { Role } from "../control/model/role.js";
import { projectNamed } from "../control/repositories/repositories.js";
import type { Route } from "./route.js";
import { ProjectName } from "./routes/fields.js";

/** Calls a route with validated input, after resolving any other name of a project to the name it is stored under. */
export async function callRoute<Input extends z.ZodObject, Output extends z.ZodType>(
  control: Control,
  route: Route<Input, Output>,
  input: z.output<Input>,
  actor: Actor,
  roles: Role[],
): Promise<z.output<Output>> {
  const projects: Record<string, string> = {};
  for (const [field, value] of Object.entries(input)) {
    const isProject = field === "project" || route.input.shape[field] === ProjectName;
    if (isProject && typeof value === "string") projects[field] = await projectNamed(control, value);
  }
  return route.handle(control, { ...input, ...projects }, actor, roles);
}

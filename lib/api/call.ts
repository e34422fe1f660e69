import * as z from "zod";
import { Forbidden, NotFound } from "../base/errors.js";
import type { Control } from "../control/control.js";
import type { Actor } from "../control/model/event.js";
import { grants, type Rights, type Role, rolesAt, roleTexts } from "../control/model/rights.js";
import { projectNamed } from "../control/repositories/repositories.js";
import type { Route } from "./route.js";
import { ProjectName } from "./routes/fields.js";

export function lacksRole(role: Role, actor: Actor, rights: Rights): Forbidden {
  const held = roleTexts(rights).join(", ") || "none";
  return new Forbidden(
    rolesAt(rights).includes(role)
      ? `This needs the role ${role}, which ${actor.name} has only for some projects or pipelines: ${held}.`
      : `This needs the role ${role}, and ${actor.name} has ${held}.`,
  );
}

/** Someone who may not see a thing gets the same answer whether or not it exists. */
async function rolesFor<Input extends z.ZodObject>(
  control: Control,
  route: Route<Input>,
  input: z.output<Input>,
  rights: Rights,
): Promise<Role[]> {
  if (grants(rights.roles, route.role)) return [...rights.roles];
  const unseen = new NotFound(
    "This does not exist, or your roles do not cover it. If two projects have such a pipeline, name the project.",
  );
  const places = await route.about?.(control, input).catch((error: unknown) => {
    throw error instanceof NotFound && !grants(rights.roles, "viewer") ? unseen : error;
  });
  if (places === undefined) return [...rights.roles];
  const roles = rolesAt(rights, ...places);
  if (roles.length === 0) throw unseen;
  return roles;
}

const LimitsSchema = z.array(z.looseObject({ project: z.string() }));

/** The fields that name projects, with each name as it is stored: a renamed repository keeps its first name. */
async function storedProjectNames(control: Control, route: Pick<Route, "input">, input: object): Promise<object> {
  const renamed: Record<string, unknown> = {};
  for (const [field, value] of Object.entries(input)) {
    const isProject = field === "project" || route.input.shape[field] === ProjectName;
    if (isProject && typeof value === "string") renamed[field] = await projectNamed(control, value);
    const limits = LimitsSchema.safeParse(value).data?.map(async (limit) => ({
      ...limit,
      project: await projectNamed(control, limit.project),
    }));
    if (limits) renamed[field] = await Promise.all(limits);
  }
  return renamed;
}

/** Checks the role and calls a route with validated input. */
export async function callRoute<Input extends z.ZodObject, Output extends z.ZodType>(
  control: Control,
  route: Route<Input, Output>,
  input: z.output<Input>,
  actor: Actor,
  rights: Rights,
): Promise<z.output<Output>> {
  const resolved = { ...input, ...(await storedProjectNames(control, route, input)) };
  const roles = await rolesFor(control, route, resolved, rights);
  if (!grants(roles, route.role)) throw lacksRole(route.role, actor, rights);
  return route.handle(control, resolved, actor, roles, rights);
}

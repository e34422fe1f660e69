import { Invalid } from "../../base/errors.js";
import { matchesWildcard } from "../../base/wildcard.js";

// Who may do what, and where. The server enforces these rules, and the dashboard hides controls by them.

export const ROLES = ["viewer", "operator", "approver", "admin"] as const;
export type Role = (typeof ROLES)[number];

/** Some projects, or some of their pipelines and blueprints. Both names can have wildcards. */
export interface Limit {
  project: string;
  pipeline?: string | undefined;
}

export type LimitedRole = Limit & { role: Exclude<Role, "admin"> };

/** Whether someone who holds these roles may do what `needed` may. */
export function grants(held: readonly Role[], needed: Role): boolean {
  return held.includes("admin") || held.includes(needed) || (needed === "viewer" && held.length > 0);
}

/** A pipeline or blueprint. Without `name`, the project as a whole. */
export interface Place {
  project: string;
  name?: string | undefined;
}

/** All that someone holds: `roles` for the whole installation, and those that are limited. */
export interface Rights {
  roles: readonly Role[];
  limitedRoles?: readonly LimitedRole[] | undefined;
}

/** GitHub ignores the case of a repository's name, which is the only kind of project name with a slash. */
function matchesProject(pattern: string, project: string): boolean {
  return project.includes("/")
    ? matchesWildcard(pattern.toLowerCase(), project.toLowerCase())
    : matchesWildcard(pattern, project);
}

export function covers({ project, pipeline = "*" }: Limit, place: Place): boolean {
  const coversName = place.name === undefined ? pipeline === "*" : matchesWildcard(pipeline, place.name);
  return coversName && matchesProject(project, place.project);
}

/** The roles that hold in every one of the places. With no place, those that hold anywhere at all. */
export function rolesAt({ roles, limitedRoles = [] }: Rights, ...places: Place[]): Role[] {
  const heldAt = (place?: Place) => [
    ...roles,
    ...limitedRoles.flatMap((limited) => (!place || covers(limited, place) ? limited.role : [])),
  ];
  const held = places.length > 0 ? places.map(heldAt) : [heldAt()];
  return ROLES.filter((role) => held.every((there) => grants(there, role)));
}

export const sees = (rights: Rights, place: Place): boolean => rolesAt(rights, place).length > 0;

export function seesPartOf({ roles, limitedRoles = [] }: Rights, project: string): boolean {
  return roles.length > 0 || limitedRoles.some((limited) => matchesProject(limited.project, project));
}

/** Reads `PROJECT` or `PROJECT:PIPELINE`. */
export function parseLimit(text: string): Limit {
  const [, project = text, pipeline] = /^(.+):([\w*?(|).-]+)$/.exec(text) ?? [];
  return { project, pipeline };
}

export function limitText({ project, pipeline }: Limit): string {
  return pipeline === undefined ? project : `${project}:${pipeline}`;
}

/** Each as people write it: `ROLE`, `ROLE@PROJECT` or `ROLE@PROJECT:PIPELINE`. */
export function roleTexts({ roles, limitedRoles = [] }: Rights): string[] {
  return [...roles, ...limitedRoles.map((limited) => `${limited.role}@${limitText(limited)}`)];
}

export function parseRoles(texts: string[]): { roles: Role[]; limitedRoles: LimitedRole[] } {
  const [roles, limitedRoles]: [Role[], LimitedRole[]] = [[], []];
  for (const text of texts) {
    const [, word = text, limit] = /^([^@]*)@(.+)$/.exec(text) ?? [];
    const role = ROLES.find((known) => known === word);
    if (role === undefined) throw new Invalid(`"${word}" is not a role. The roles are ${ROLES.join(", ")}.`);
    if (limit === undefined) roles.push(role);
    else if (role === "admin") throw new Invalid("The admin role cannot be limited: it covers the whole installation.");
    else limitedRoles.push({ role, ...parseLimit(limit) });
  }
  return { roles, limitedRoles };
}

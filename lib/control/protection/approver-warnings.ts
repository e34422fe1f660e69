import { rightsOf } from "../access/rights.js";
import { viewTeams } from "../access/teams.js";
import { listTokens } from "../access/tokens.js";
import { listUsers } from "../access/users.js";
import type { Control } from "../control.js";
import type { Protection } from "../model/protection.js";
import { type Rights, rolesAt } from "../model/rights.js";
import { coveredPlaces, type Place } from "./coverage.js";

/** The role that none of the holders has, anywhere or in one of the places. */
function missingRole(holders: Rights[], places: Place[]): string | undefined {
  if (!holders.some((rights) => rolesAt(rights).includes("approver"))) return "the role approver";
  const gap = places.find(
    ({ project, owner: name }) => !holders.some((rights) => rolesAt(rights, { project, name }).includes("approver")),
  );
  return gap && `the role approver for ${gap.owner} in ${gap.project}`;
}

/** Why some whom a rule names could not approve under it today. */
export async function approverWarnings(control: Control, protection: Protection): Promise<string[]> {
  const { approvers, notAuthor, stage } = protection;
  const [users, tokens, teams, places] = await Promise.all([
    listUsers(control),
    listTokens(control),
    viewTeams(control),
    coveredPlaces(control, protection),
  ]);
  async function warningFor(who: string): Promise<string | undefined> {
    if (who.startsWith("@")) {
      const team = teams.find(({ name }) => `@${name}` === who);
      if (!team) return `There is no team ${who} yet.`;
      const people = users.filter(({ name }) => team.people.includes(name));
      const missing = missingRole(await Promise.all(people.map((user) => rightsOf(control, user))), places);
      return missing && `Nobody in ${who} has ${missing}.`;
    }
    const user = users.find(({ name }) => name.toLowerCase() === who);
    const services = tokens.filter(({ name, owner }) => owner === null && name.toLowerCase() === who);
    if (!user && services.length === 0) return `There is no user or service token ${who} yet.`;
    if (notAuthor && !user) return `${who} cannot approve: it is a service token, which an author may hold.`;
    if (notAuthor && stage && !user?.githubLogin) return `${who} cannot approve without a GitHub login.`;
    const missing = missingRole(user ? [await rightsOf(control, user)] : services, places);
    return missing && `${who} lacks ${missing}.`;
  }
  return (await Promise.all(approvers.map(warningFor))).flatMap((warning) => warning ?? []);
}

import { teamsOf } from "../access/teams.js";
import type { Control } from "../control.js";
import type { Actor } from "../model/event.js";
import type { Run } from "../model/run.js";
import type { ApprovalRule } from "../model/views.js";
import { possibleAuthorship } from "./authorship.js";

/** The places in `rules` of those that name the actor, directly or through a team, or that name nobody. */
export async function rulesNaming(control: Control, rules: ApprovalRule[], { kind, name }: Actor): Promise<number[]> {
  const teams = kind === "user" ? await teamsOf(control, name) : [];
  const names = [...teams.map((team) => `@${team}`), ...(name.startsWith("@") ? [] : [name.toLowerCase()])];
  return rules.flatMap(({ approvers }, place) =>
    approvers.length === 0 || approvers.some((who) => names.includes(who)) ? place : [],
  );
}

/** The rules that the actor's approval counts towards, and why it does not count where authors are left out. */
export async function eligibility(
  control: Control,
  run: Run,
  { rules, stage }: { rules: ApprovalRule[]; stage: string },
  actor: Actor,
): Promise<{ countsFor: number[]; authorship?: string }> {
  const named = await rulesNaming(control, rules, actor);
  const leavesOutAuthors = (place: number): boolean => rules[place]?.notAuthor === true;
  const authorship = named.some(leavesOutAuthors) ? await possibleAuthorship(control, run, stage, actor) : undefined;
  return { countsFor: named.filter((place) => authorship === undefined || !leavesOutAuthors(place)), authorship };
}

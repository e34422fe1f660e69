import { Invalid, NotFound } from "../../base/errors.js";
import { hashOf } from "../../base/hash.js";
import { isoTime } from "../../base/time.js";
import { quorumProblem, sortedApprovers } from "../../plan/approvers.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import { ruleText } from "../model/approval.js";
import type { Coverage } from "../model/coverage.js";
import type { Actor } from "../model/event.js";
import type { Protection } from "../model/protection.js";
import { coverageText } from "../model/protection-text.js";
import type { ApprovalRule } from "../model/views.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { approverWarnings } from "./approver-warnings.js";
import { auditedAs, coverageOf, coverageWarnings, covers, type Place } from "./coverage.js";

const protections = (control: Control): Table<Protection> => new Table(control, TableKeys.protections);

export const listProtections = (control: Control): Promise<Protection[]> => protections(control).all();

/** The rules that guard a place, in a stable order. */
export async function rulesFor(control: Control, place: Place): Promise<ApprovalRule[]> {
  return (await listProtections(control))
    .filter((protection) => covers(protection, place))
    .map(({ approvers, minApprovals, notAuthor }) => ({ approvers, minApprovals, notAuthor }));
}

function auditProtection(control: Control, actor: Actor, did: string, protection: Protection): Promise<void> {
  const summary = `${did} the protection ${protection.id} of ${coverageText(protection)}: ${ruleText(protection)}`;
  return audit(control, { ...auditedAs(protection), actor, summary });
}

/** Adds a rule. It never replaces another, so that adding one cannot weaken anything. */
export async function addProtection(
  control: Control,
  order: Partial<Coverage> & ApprovalRule,
  actor: Actor,
): Promise<{ protection: Protection; warnings: string[] }> {
  const { minApprovals, notAuthor } = order;
  const content = { ...coverageOf(order), approvers: sortedApprovers(order.approvers), minApprovals, notAuthor };
  const problem = quorumProblem(content.approvers, minApprovals);
  if (problem) throw new Invalid(problem);
  const id = hashOf(content).slice(0, 8);
  const all = await listProtections(control);
  const known = all.find((other) => other.id === id);
  const protection = known ?? { id, ...content, createdBy: actor, createdAt: isoTime(control.clock.now()) };
  if (!known) {
    // Audit first: after a crash the person can repeat the change, but a missing audit event cannot be recovered.
    await auditProtection(control, actor, "Added", protection);
    await protections(control).create(id, protection);
  }
  const beside = all
    .filter((other) => other.id !== id && coverageText(other) === coverageText(protection))
    .map(
      (other) => `The rule ${other.id} applies too: ${ruleText(other)}. \`slipway unprotect ${other.id}\` removes it.`,
    );
  const doubts = [...(await coverageWarnings(control, protection)), ...(await approverWarnings(control, protection))];
  return { protection, warnings: [...doubts, ...beside] };
}

export async function deleteProtection(control: Control, id: string, actor: Actor): Promise<void> {
  const protection = await protections(control).get(id);
  if (!protection) throw new NotFound(`There is no protection ${id}. \`slipway protections\` lists them.`);
  await auditProtection(control, actor, "Removed", protection);
  await protections(control).delete(id);
}

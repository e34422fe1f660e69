import { Forbidden, Invalid, NotFound } from "../../base/errors.js";
import { hashOf } from "../../base/hash.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import type { Coverage } from "../model/coverage.js";
import type { Actor } from "../model/event.js";
import type { Freeze } from "../model/protection.js";
import { coverageText, FROZEN, periodText } from "../model/protection-text.js";
import type { Blocker } from "../model/views.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import { auditedAs, coverageOf, coverageWarnings, covers, type Place } from "./coverage.js";

const freezes = (control: Control): Table<Freeze> => new Table(control, TableKeys.freezes);

const isOver = ({ clock }: Control, { until }: Freeze): boolean => until !== null && Date.parse(until) <= clock.now();

export const hasBegun = ({ clock }: Control, { from }: Freeze): boolean =>
  from === null || Date.parse(from) <= clock.now();

/** Differs between two freezes that have had one name, so that a pass for the first is none for the second. */
export const freezeId = (freeze: Freeze): string => hashOf(freeze).slice(0, 16);

/** The freezes that hold now or are still to come. */
export async function listFreezes(control: Control): Promise<Freeze[]> {
  return (await freezes(control).all()).filter((freeze) => !isOver(control, freeze));
}

/** Those of `listed` that hold in a place now, the one that ends last first. */
export function freezesOn(control: Control, listed: Freeze[], place: Place): Freeze[] {
  const end = ({ until }: Freeze): number => (until === null ? Number.MAX_SAFE_INTEGER : Date.parse(until));
  return listed.filter((freeze) => hasBegun(control, freeze) && covers(freeze, place)).sort((a, b) => end(b) - end(a));
}

export function freezeBlocker({ name, reason, from, until, createdAt }: Freeze): Blocker {
  const text = `${FROZEN} ${periodText({ from: null, until })} (${name}): ${reason}`;
  return { kind: "freeze", reason: text, since: from ?? createdAt, until: until ?? undefined };
}

/** The freezes that an override of this place has to pass. Refuses anyone but an admin if there are any. */
export async function freezesToPass(control: Control, place: Place, isAdmin: boolean): Promise<Freeze[]> {
  const holding = freezesOn(control, await listFreezes(control), place);
  const [first] = holding;
  if (first && !isAdmin)
    throw new Forbidden(`Getting into ${place.name} now needs the role admin. ${freezeBlocker(first).reason}`);
  return holding;
}

function auditFreeze(control: Control, actor: Actor, did: string, freeze: Freeze, replaced?: Freeze): Promise<void> {
  const { name, reason } = freeze;
  const summary = `${did} the freeze ${name} of ${coverageText(freeze)}, ${periodText(freeze)}`;
  return audit(control, { ...auditedAs(freeze, replaced), actor, summary, reason });
}

export type FreezeOrder = Partial<Coverage> & { name: string; reason: string; from?: string; until?: string };

/** Sets a freeze, in place of any other of that name. */
export async function saveFreeze(
  control: Control,
  order: FreezeOrder,
  actor: Actor,
): Promise<{ freeze: Freeze; warnings: string[] }> {
  const { name, reason } = order;
  const [from = null, until = null] = [order.from, order.until].map((time) => time && isoTime(Date.parse(time)));
  if (from !== null && until !== null && until <= from)
    throw new Invalid(`A freeze must end after it starts, and ${until} is not after ${from}.`);
  const freeze = {
    name,
    ...coverageOf(order),
    from,
    until,
    reason,
    createdBy: actor,
    createdAt: isoTime(control.clock.now()),
  };
  const replaced = (await listFreezes(control)).find((other) => other.name === name);
  await auditFreeze(control, actor, replaced ? "Changed" : "Set", freeze, replaced);
  await freezes(control).set(name, freeze);
  const warnings = [
    ...(replaced ? [`It replaces the freeze of ${coverageText(replaced)}, ${periodText(replaced)}.`] : []),
    ...(isOver(control, freeze) ? ["Its end has passed, so it holds nothing."] : []),
    ...(await coverageWarnings(control, freeze)),
  ];
  return { freeze, warnings };
}

export async function deleteFreeze(control: Control, name: string, actor: Actor): Promise<void> {
  const freeze = await freezes(control).get(name);
  if (!freeze) throw new NotFound(`There is no freeze ${name}. \`slipway freezes\` lists them.`);
  await auditFreeze(control, actor, "Lifted", freeze);
  await freezes(control).delete(name);
}

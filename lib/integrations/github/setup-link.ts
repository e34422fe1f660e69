import { randomKey, sha256 } from "../../base/hash.js";
import { isoTime, MINUTE } from "../../base/time.js";
import type { Control } from "../../control/control.js";
import { auditSetting } from "../../control/events/audit.js";
import type { Actor } from "../../control/model/event.js";
import { TableKeys } from "../../control/store/keys.js";
import { Table } from "../../control/store/table.js";
import { publicUrl } from "../delivery/links.js";
import { gitHubConnection } from "./connect.js";

export const SETUP_PATH = "/github/setup";

/** GitHub's manifest flow also expires after an hour. */
const LINK_LIFE_MS = 60 * MINUTE;

export interface SetupLink {
  tokenHash: string;
  /** Who will own the App; absent for the personal account of whoever opens the link. */
  organization?: string;
  actor: Actor;
  expiresAt: number;
  used: boolean;
}

/** The id of the only link record, so a new link replaces the last. */
const LINK = "link";
const links = (control: Control): Table<SetupLink> => new Table(control, TableKeys.githubSetup);

export async function createSetupLink(
  control: Control,
  organization: string | undefined,
  actor: Actor,
): Promise<{ url: string; expiresAt: string }> {
  gitHubConnection(control);
  const token = randomKey();
  const url = `${publicUrl(control)}${SETUP_PATH}?token=${token}`;
  const expiresAt = control.clock.now() + LINK_LIFE_MS;
  await links(control).set(LINK, { tokenHash: sha256(token), organization, actor, expiresAt, used: false });
  await auditSetting(control, actor, "Made a link to set up the GitHub App");
  return { url, expiresAt: isoTime(expiresAt) };
}

function opens(control: Control, link: SetupLink | undefined, token: string): link is SetupLink {
  return link?.tokenHash === sha256(token) && !link.used && link.expiresAt > control.clock.now();
}

export async function findSetupLink(control: Control, token: string): Promise<SetupLink | undefined> {
  const link = await links(control).get(LINK);
  return opens(control, link, token) ? link : undefined;
}

/** Marks the link as used. Of two concurrent callers, only one gets the link. */
export function useSetupLink(control: Control, token: string): Promise<SetupLink | undefined> {
  return links(control).update(LINK, (link) => (opens(control, link, token) ? { ...link, used: true } : undefined));
}

/** Makes the link usable again after a failed attempt. */
export async function restoreSetupLink(control: Control, { tokenHash }: SetupLink): Promise<void> {
  await links(control).update(LINK, (link) => (link?.tokenHash === tokenHash ? { ...link, used: false } : undefined));
}

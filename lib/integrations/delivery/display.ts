import { hashOf, randomKey } from "../../base/hash.js";
import { MINUTE } from "../../base/time.js";
import type { Control } from "../../control/control.js";
import { TableKeys } from "../../control/store/keys.js";
import { Table } from "../../control/store/table.js";

/** The lease outlasts the calls of any one delivery. */
const LEASE_MS = 2 * MINUTE;

/** Something that another service shows of a run: a message, a check, a status. */
export interface Display<Content, Handle> {
  run: string;
  /** Unique among the run's displays. */
  key: string;
  render(): Promise<Content>;
  create(content: Content): Promise<Handle>;
  update(handle: Handle, content: Content): Promise<unknown>;
}

interface Sent<Handle> {
  handle?: Handle;
  /** The hash of the content that was last sent. */
  shown?: string;
  lease?: { holder: string; until: number };
}

/** Another delivery is updating the same display. */
export class DisplayBusy extends Error {}

/** The records share their run's partition, and so its retention. */
function sentTable<Handle>(control: Control, run: string): Table<Sent<Handle>> {
  return new Table(control, TableKeys.ofRun(run, "sent/"));
}

export async function wasSent(control: Control, run: string, key: string): Promise<boolean> {
  return (await sentTable(control, run).get(key)) !== undefined;
}

/**
 * Brings a display up to date. It renders the current state and not the event, under a lease, so a repeated event sends
 * nothing and a late event cannot restore old content.
 */
export async function refresh<Content, Handle>(control: Control, display: Display<Content, Handle>): Promise<void> {
  const table = sentTable<Handle>(control, display.run);
  const now = control.clock.now();
  const lease = { holder: randomKey(), until: now + LEASE_MS };
  const held = await table.update(display.key, (sent) =>
    sent?.lease && sent.lease.until > now ? undefined : { ...sent, lease },
  );
  if (!held) throw new DisplayBusy(`Another delivery is updating ${display.key} of run ${display.run}`);

  let { handle, shown } = held;
  try {
    const content = await display.render();
    if (hashOf(content) === shown) return;
    if (handle === undefined) handle = await display.create(content);
    else await display.update(handle, content);
    shown = hashOf(content);
  } finally {
    await table.update(display.key, (sent) => (sent?.lease?.holder === lease.holder ? { handle, shown } : undefined));
  }
}

import { expect, it, onTestFinished } from "vitest";
import { MINUTE } from "../../../lib/base/time.js";
import type { Control } from "../../../lib/control/control.js";
import { audit } from "../../../lib/control/events/audit.js";
import { readAudit } from "../../../lib/control/events/audit-search.js";
import { reconcile } from "../../../lib/control/flow/reconcile.js";
import { type AuditEvent, SYSTEM } from "../../../lib/control/model/event.js";
import { openLocalHost } from "../../../lib/local/host.js";
import { temporaryFolder } from "../../support/folders.js";

const started = { type: "run_started", actor: SYSTEM, summary: "Started", project: "p", name: "n", run: "r" } as const;

/** One process. A server has somewhere to send events, and any other command has not. */
async function open(home: string, kind: "server" | "command" = "server") {
  const outside = { down: false, sent: [] as AuditEvent[] };
  async function publish(event: AuditEvent) {
    if (outside.down) throw new Error("The queue is down");
    outside.sent.push(event);
  }
  const host = await openLocalHost({ home, env: {}, notifier: kind === "server" ? () => ({ publish }) : undefined });
  onTestFinished(() => host.engine.close());
  return { ...host, outside };
}

const later = (control: Control) =>
  reconcile({ ...control, clock: { ...control.clock, now: () => Date.now() + MINUTE } });

it("sends an event that could not be published, once the outage is over, and once", async () => {
  const { control, outside } = await open(temporaryFolder());
  outside.down = true;
  await audit(control, started);
  await expect(later(control)).rejects.toThrow(/The queue is down/);
  outside.down = false;
  await later(control);
  await later(control);
  expect(outside.sent).toEqual((await readAudit(control, {}, { limit: 10 })).events);
  expect(outside.sent).toHaveLength(1);
});

it.each([2, 3, 4])("logs and sends an event whose process died at write %i", async (fatal) => {
  const home = temporaryFolder();
  const [dying, next] = [await open(home), await open(home)];
  const { put } = dying.control.records;
  let writes = 0;
  dying.outside.down = true;
  dying.control.records.put = (...args) => (++writes >= fatal ? Promise.reject(new Error("Died")) : put(...args));
  await audit(dying.control, started).catch(() => {});
  await later(next.control);
  expect(next.outside.sent).toHaveLength(1);
  for (const filter of [{}, { run: "r" }, { project: "p", name: "n" }])
    expect((await readAudit(next.control, filter, { limit: 10 })).events).toEqual(next.outside.sent);
});

it("does not send again what was published, or what is being published", async () => {
  const { control, outside } = await open(temporaryFolder());
  const { publish } = control.notifier;
  control.notifier.publish = (event) => reconcile(control).then(() => publish(event));
  await audit(control, started);
  await later(control);
  expect(outside.sent).toHaveLength(1);
});

it("leaves a server's event to a server, which does not adopt the run", async () => {
  const home = temporaryFolder();
  const [first, command, second] = [await open(home), await open(home, "command"), await open(home)];
  first.outside.down = true;
  await audit(first.control, started);
  await later(command.control);
  await later(second.control);
  expect(second.outside.sent).toHaveLength(1);
  expect([first, command, second].map(({ launched }) => [...launched])).toEqual([["r"], [], []]);
});

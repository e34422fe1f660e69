import { expect, it } from "vitest";
import { DAY, isoTime } from "../../lib/base/time.js";
import { audit } from "../../lib/control/events/audit.js";
import { backfillIndexes, organizationLog } from "../../lib/control/events/audit-logs.js";
import { SYSTEM } from "../../lib/control/model/event.js";
import { eventually, pipelineFile } from "../support/sandbox.js";
import { installation, REPOSITORY } from "./support/installation.js";

const KIM = { kind: "user", name: "kim@example.com" } as const;
const day = (number: number) => isoTime(Date.UTC(2026, 0, 1) + number * DAY);

it("finds who changed a secret among many events, without reading them, and also among those of 0.1.0", async () => {
  const { control, call } = await installation();
  for (let number = 0; number < 30; number++) {
    const [at, summary] = [day(number), `Set the secret ${number % 2 ? "DB" : "KEY"} in the global scope`];
    // The first twenty are as 0.1.0 wrote them: in the one log, with no kind.
    const event = { type: "setting_changed" as const, actor: KIM, summary, at };
    await (number < 20
      ? organizationLog(control).create(`${at}-7`, { ...event, id: `${at}-7` })
      : audit(control, event));
    for (const stage of ["a", "b", "c"])
      await audit(control, { type: "stage_started", actor: SYSTEM, summary: "x", stage, at });
  }
  async function days(filter: object): Promise<number[]> {
    const found = [];
    for (let after: any; after !== null; ) {
      const page = await call("readAudit", { ...filter, after, limit: 4 });
      found.push(...page.events.map(({ at }: any) => new Date(at).getUTCDate()));
      after = page.next;
    }
    return found;
  }
  const wanted = { kind: "secret", text: "db", since: "2026-01-14", until: "2026-01-24" };
  for (const _batch of [0, 1, 2, 3, 4]) {
    expect(await days(wanted)).toEqual([24, 22, 20, 18, 16, 14]);
    expect(await days({ actor: "KIM@example.com" })).toHaveLength(30);
    await backfillIndexes(control, 40);
  }
  expect(await days({ stage: "b", since: "2026-01-02T01:00:00+01:00", until: "2026-01-04T00:00:00Z" })).toEqual([3, 2]);
  await expect(call("readAudit", { since: "last week" })).rejects.toThrow(/since.*must be a day/);

  const { query } = control.records;
  let read = 0;
  control.records.query = async (request) => {
    const page = await query.call(control.records, request);
    if (request.partition.startsWith("audit")) read += page.records.length;
    return page;
  };
  expect((await call("readAudit", { kind: "secret", limit: 200 })).events).toHaveLength(30);
  expect(read).toBe(30);
});

it("exports pages that join into one file, in which a formula stays text", async () => {
  const { control, call } = await installation();
  const reasons = ['=HYPERLINK("x")', " +1", "@a", "\t-2", 'two\nlines, "quoted"'];
  for (const [number, reason] of reasons.entries())
    await audit(control, {
      type: "promotions_stopped",
      actor: KIM,
      summary: "Stopped",
      reason,
      name: "api",
      stage: "prod",
      at: day(-number),
    });
  async function file(format: string): Promise<string> {
    const first = await call("exportAudit", { kind: "override", format, limit: 2 });
    return first.text + (await call("exportAudit", { kind: "override", format, after: first.next })).text;
  }
  expect(
    (await file("jsonl"))
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line).reason),
  ).toEqual(reasons);
  const [header, ...rows] = (await file("csv")).trimEnd().split("\r\n");
  expect(header).toBe("time,actor,actor_kind,kind,type,project,pipeline,stage,revision,run,summary,reason,id");
  expect(rows.map((row) => /"api","prod","","","Stopped",(.*),"[^"]*"$/s.exec(row)?.[1])).toEqual([
    `"'=HYPERLINK(""x"")"`,
    `"' +1"`,
    `"'@a"`,
    `"'\t-2"`,
    `"two\nlines, ""quoted"""`,
  ]);
});

it("gives a deployment's evidence, which a rollback to it inherits", async () => {
  const { call, push, send, signedIn, repository } = await installation();
  const kim = await signedIn(KIM.name, "approver");
  const site = {
    id: "site",
    type: "SLIPWAY:BUNDLE:BUILD",
    params: { build_commands: "printf abc > out", file_path: "out" },
  };
  const steps = [{ name: "Sign off", type: "SLIPWAY:APPROVAL:MANUAL" }];
  const ended = (run: string) => eventually("the end", async () => (await call("getRun", { run })).run.endedAt);
  async function approve(run: string): Promise<void> {
    const { id } = await eventually("a request", async () => (await call("listApprovals")).approvals[0]);
    await send("POST", `/api/approvals/${id}/approve`, kim, { comment: "Fine" });
    await ended(run);
  }
  const first = await push({ ".slipway/api/pipeline.yaml": pipelineFile({ artifacts: { Site: site }, steps }) });
  await approve(first);
  const { stages } = (await call("getPipeline", { pipeline: "api" })).pipeline;
  const place = { pipeline: "api", project: REPOSITORY, stage: stages[0].name };
  await call("stopPromotions", place);
  const second = await push({ "a.txt": "a" });
  await eventually("the hold", async () => (await call("getRun", { run: second })).run.status === "waiting");
  await call("bypassBlockers", { run: second, reason: "Urgent" });
  await approve(second);

  const { evidence } = await call("getEvidence", { run: second });
  expect(evidence).toMatchObject({
    run: { status: "succeeded", commit: { sha: repository.git("rev-parse", "HEAD").trim() } },
    planHash: expect.stringMatching(/^[0-9a-f]{64}$/),
    // The SHA-256 of "abc".
    artifacts: [{ name: "Site", digest: "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad" }],
    approvals: [{ title: "Sign off", decision: { actor: KIM, comment: "Fine" } }],
    overrides: [{ type: "blockers_bypassed", reason: "Urgent" }],
  });

  const { run } = await call("rollBack", { ...place, revision: 1 });
  await ended(run.id);
  expect((await call("getEvidence", { run: run.id })).evidence).toMatchObject({
    repeats: [{ id: first }],
    artifacts: [{ name: "Site" }],
    approvals: [{ run: first }],
    overrides: [],
  });
});

import { describe, expect, it, vi } from "vitest";
import { MAX_PAGE_BYTES } from "../../lib/api/limits.js";
import { approvalTable, openApprovals } from "../../lib/control/approvals/requests.js";
import { runTable } from "../../lib/control/runs/runs.js";
import { blueprint } from "../control/support/pipelines.js";
import { memoryRecords } from "../support/memory-ports.js";
import { fillWithRuns, OVERVIEW } from "./support/busy-installation.js";
import { type Installation, installation, serveApi } from "./support/installation.js";

type Api = Pick<Installation, "call">;

async function pagesOf({ call }: Api, route: Parameters<Api["call"]>[0], input: object): Promise<any[][]> {
  const pages = [];
  for (let after: string | null | undefined; after !== null; ) {
    const { next, ...items } = await call(route, { ...input, after });
    pages.push(Object.values(items)[0] as any[]);
    after = next;
  }
  return pages;
}

async function busy(pipelines: number, runsEach: number) {
  const control = { ...(await installation()).control, records: memoryRecords() };
  await fillWithRuns(control, pipelines, runsEach);
  return serveApi(control);
}

describe("the overview of 100 pipelines", () => {
  async function cost(runsEach: number) {
    const { control, send, admin } = await busy(100, runsEach);
    await send("GET", "/api/me", admin);
    const [get, query] = [vi.spyOn(control.records, "get"), vi.spyOn(control.records, "query")];
    const others = [
      vi.spyOn(control.blobs, "get"),
      vi.spyOn(control.blobs, "list"),
      vi.spyOn(control.engine, "status"),
    ];
    const answers = await Promise.all(OVERVIEW.map((path) => send("GET", path, admin)));
    const [pipelines, , , active] = answers.map(({ body }) => body);
    expect([pipelines.pipelines.length, pipelines.next, active.runs.length]).toEqual([100, null, 10]);
    expect(pipelines.pipelines[10].stages[3].live).toMatchObject({
      revision: runsEach,
      commit: { message: expect.stringMatching(/^Change \d+$/) },
    });
    expect(answers[0]!.text.length).toBeLessThan(275_000);
    const pages = await Promise.all(query.mock.results.map(({ value }) => value));
    return {
      gets: get.mock.calls.length,
      queries: query.mock.calls.length,
      recordsQueried: pages.flatMap((page) => page.records).length,
      readFromTheStart: query.mock.calls.flatMap(([{ partition, prefix }]) => (prefix ? [] : partition)).sort(),
      others: others.flatMap((spy) => spy.mock.calls).length,
    };
  }

  it("reads the same few records with 10,000 runs as with 200, and no list that grows with time", async () => {
    const expected = {
      // The token for each request, each pipeline's latest run, and the runs in flight.
      gets: 5 + 100 + 10,
      queries: 8 + 100,
      recordsQueried: 100 + 400 + 10,
      readFromTheStart: [
        "active-releases",
        "active-runs",
        "freezes",
        "freezes",
        "live-releases",
        "open-approvals",
        "pipelines",
      ],
      others: 0,
    };
    expect([await cost(2), await cost(100)]).toEqual([expected, expected]);
  });
});

describe("pages", () => {
  it("of runs hold each match once, newest first, and are full, whatever the filter", async () => {
    const api = await busy(20, 30);
    const all = (await runTable(api.control).all()).reverse();
    const [project, name] = ["acme/repository-0", "service-10"];
    for (const filter of [
      {},
      { project },
      { name },
      { project, name },
      { status: "failed" },
      { status: "running", name },
      { project, name, status: "failed" },
    ]) {
      const wanted = all.filter((run: any) => Object.entries(filter).every(([field, value]) => run[field] === value));
      const limit = Math.ceil(wanted.length / 3.5);
      const pages = await pagesOf(api, "listRuns", { ...filter, limit });
      expect(pages.flat().map(({ id }) => id)).toEqual(wanted.map(({ id }) => id));
      expect(pages.slice(0, -1).filter((page) => page.length !== limit)).toEqual([]);
    }
  });

  it("stop after 1,000 records where a filter finds nothing", async () => {
    expect(await pagesOf(await busy(25, 100), "listRuns", { name: "none" })).toEqual([[], [], []]);
  });

  it("are not shifted by what is added meanwhile", async () => {
    const { call } = await installation();
    const set = (name: string) => call("setVariable", { name, value: "" });
    for (const name of ["A", "B", "C"]) await set(name);
    const all = (await call("readAudit")).events;
    const first = await call("readAudit", { limit: 2 });
    await set("D");
    expect([...first.events, ...(await call("readAudit", { after: first.next })).events]).toEqual(all);
  });

  it("of pipelines, blueprints, releases and events lose and repeat nothing", async () => {
    const api = await installation();
    await fillWithRuns(api.control, 5, 1);
    await api.call("saveUser", { name: "kim@example.com", roles: ["approver"] });
    for (const [project, name] of [
      ["a b/é", "x"],
      ["a b/é", "y"],
      ["a", "x"],
    ]) {
      await api.call("saveBlueprint", { project, name, text: blueprint() });
      await api.call("createRelease", { project, blueprint: name, title: "v1", approvers: ["kim@example.com"] });
    }
    const project = "a b/é";
    for (const [route, filter, count] of [
      ["listPipelines", {}, 5],
      ["listBlueprints", {}, 3],
      ["listBlueprints", { project }, 2],
      ["listReleases", {}, 3],
      ["listReleases", { project }, 2],
      ["listReleases", { project, active: true }, 2],
      ["readAudit", { project, name: "y" }, 4],
      ["readAudit", { name: "x" }, 8],
    ] as const) {
      const ids = async (limit: number) =>
        (await pagesOf(api, route, { ...filter, limit })).flat().map(({ id, project, name }) => id ?? project + name);
      const whole = await ids(200);
      expect([await ids(1), new Set(whole).size], route).toEqual([whole, count]);
    }
  });

  it("are cut short where their items are large", async () => {
    const api = await installation();
    const ids = Array.from({ length: 60 }, (_, number) => `request-${number + 10}`);
    for (const id of ids) {
      await openApprovals(api.control).create(id, id);
      await approvalTable(api.control).create(id, { id, status: "pending", detail: '"'.repeat(50_000) } as any);
    }
    const pages = await pagesOf(api, "listApprovals", {});
    expect(pages.flat().map(({ id }) => id)).toEqual(ids);
    expect(pages.map((page) => JSON.stringify(page).length <= MAX_PAGE_BYTES)).toEqual([true, true, true]);
  });
});

import { expect, test } from "vitest";
import { sha256 } from "../../../lib/base/hash.js";
import { DAY } from "../../../lib/base/time.js";
import { sweep } from "../../../lib/control/flow/sweep.js";
import type { RunnerService } from "../../../lib/step-kit/protocol.js";
import { bake, pipeline, script, stage } from "../support/pipelines.js";
import { launchBlueprint, team } from "../support/team.js";

const cache = { paths: ["/deps/"], key_files: ["/app/Dockerfile"] };
const install = (more = {}) => script("Install", { cache: { ...cache, ...more } });
const job = (cache: object) => JSON.stringify({ name: "api", jobs: { Install: { cache, steps: [{ run: "true" }] } } });

test("each pipeline, stage, job and environment has its own caches, in every run", async () => {
  const t = team();
  const steps = [install(), script("Test", { cache })];
  await t.push({ ...pipeline({ steps }), ...pipeline({ steps }, "web") });
  await launchBlueprint(t.control, job(cache), ["staging", "production"]);
  await t.pass(2);
  const prefixes = () => new Set(t.host.calls.map(({ cachePrefix }) => cachePrefix)).size;
  expect(prefixes()).toBe(10);
  await t.push({ README: "words" });
  await t.pass(2);
  expect([t.host.calls.length, prefixes()]).toEqual([18, 10]);
  for (const { work } of t.host.calls) expect(work.cache).toEqual({ paths: ["deps"], keyFiles: ["app/Dockerfile"] });
});

test("a job reaches only its own caches, which are bounded in number, size and age", async () => {
  const t = team({ reconcileMs: DAY });
  const { host } = t;
  const started = new Promise<[string, RunnerService]>((resolve) => {
    host.runTicket = async (ticket, service) => resolve([ticket, service]);
  });
  await t.push(pipeline({ stages: [stage("staging")], steps: [install()] }));
  const [ticket, service] = await started;
  const pass = { ticket, key: "key" };
  const { cachePrefix } = await service.claim(pass);
  const blob = (name: string) => `${cachePrefix}${sha256(name)}.tgz`;
  host.blobs.access = async (path) => ({ kind: "file", path });
  async function use(name: string, mode: "read" | "write") {
    await host.clock.advance(1000);
    await service.blob(pass, blob(name), mode);
    if (mode === "write") await host.blobs.put(blob(name), Buffer.from(name));
  }
  const stored = async () => {
    const keys = await host.blobs.list("caches/");
    return [..."abcd"].filter((name) => keys.includes(blob(name))).join("");
  };
  for (const key of [`caches/other/job/${sha256("a")}.tgz`, `${cachePrefix}free-name`])
    await expect(service.blob(pass, key, "write")).rejects.toThrow("may not write");

  for (const name of "abc") await use(name, "write");
  await use("a", "read");
  await use("d", "write");
  await sweep(t.control);
  expect(await stored()).toBe("acd");
  host.blobs.size = async () => 4 * 1024 ** 3;
  await sweep(t.control);
  expect(await stored()).toBe("ad");
  await host.clock.advance(15 * DAY);
  await sweep(t.control);
  expect([await stored(), host.records.partitions().includes("caches")]).toEqual(["", false]);
});

test.each([
  [install({ paths: ["../x"] }), "error", "outside the workspace"],
  [install({ paths: ["~/.npm"] }), "error", "Point the tool at a folder inside it"],
  [install({ paths: ["/"] }), "error", "the whole workspace"],
  [install({ key_files: ["${{ vars.x }}"] }), "error", "cannot hold an expression"],
  [install({ key_files: undefined }), "error", "key_files"],
  [install({ key_files: ["app/Dockerfil"] }), "warning", 'Did you mean "/app/Dockerfile"'],
  [bake(1, { cache }), "warning", "runs no script"],
])("a faulty cache is reported: %#", async (step, severity, words) => {
  const t = team();
  await t.push(pipeline({ steps: [step] }));
  expect((await t.runs())[0]!.diagnostics).toMatchObject([{ severity, message: expect.stringContaining(words) }]);
});

test("a blueprint with another tool's `cache` runs without one", async () => {
  const t = team();
  const [id] = await launchBlueprint(t.control, job({ key: "main", paths: ["~/.npm"] }));
  expect([(await t.ended(id!)).status, t.host.calls[0]!.cachePrefix]).toEqual(["succeeded", undefined]);
});

import { spawnSync } from "node:child_process";
import { renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { distPath } from "../../../lib/base/installed.js";
import { getRun, loadPlan } from "../../../lib/control/runs/runs.js";
import { BlobKeys } from "../../../lib/control/store/keys.js";
import { openDatabase } from "../../../lib/local/database.js";
import { databaseFile } from "../../../lib/local/home.js";
import { Sandbox } from "../../support/sandbox.js";
import { pipeline } from "../support/pipelines.js";
import { team } from "../support/team.js";

const step = (key: string) => `steps: [{ name: ${key}, run: 'echo ${key} >> "$OUT/trace"' }]`;
const keys = Array.from({ length: 20 }, (_, number) => `j${number}`);
const CHAIN = `name: chain\njobs:\n${keys.map((key, at) => `  ${key}: { needs: [${keys[at - 1] ?? ""}], ${step(key)} }`).join("\n")}\n`;
const ONE = `name: one\njobs:\n  a: { ${step("a")} }\n`;

function inDatabase<T>(sandbox: Sandbox, work: (database: ReturnType<typeof openDatabase>) => T): T {
  const database = openDatabase(databaseFile(sandbox.home));
  try {
    return work(database);
  } finally {
    database.close();
  }
}

test("a disk that fills in mid-run stops it with one clear error, and nothing is damaged or repeated", async () => {
  const sandbox = new Sandbox({ "b.yaml": CHAIN });
  // No file may grow beyond 400 KiB, which the database's log reaches after a few jobs.
  const command = [
    "-c",
    'ulimit -f 400; exec "$@"',
    "bash",
    process.execPath,
    distPath("cli", "slipway.js"),
    "run",
    "b.yaml",
  ];
  const { status, stderr } = spawnSync("bash", command, {
    cwd: sandbox.folder,
    env: sandbox.env,
    encoding: "utf8",
    timeout: 50_000,
  });
  expect([status, stderr]).toEqual([1, expect.stringMatching(/^error: [^\n]*(disk is full|disk I\/O error)[^\n]*\n$/)]);
  expect(sandbox.trace().length).toBeGreaterThan(0);
  expect(sandbox.trace().length).toBeLessThan(keys.length);
  expect(inDatabase(sandbox, (database) => database.prepare("PRAGMA integrity_check").raw().all())).toEqual([["ok"]]);

  const resumed = await sandbox.firstRun("resume", (await sandbox.firstRun("runs")).id);
  // A job whose result could not be stored is lost, and is not run again unasked.
  expect(resumed.error ?? "was lost").toContain("was lost");
  expect(sandbox.trace()).toEqual(keys.slice(0, resumed.error ? sandbox.trace().length : undefined));
});

test("a state folder that cannot be written gives a clear error, and starts nothing", async () => {
  const sandbox = new Sandbox({ "b.yaml": ONE, "in-the-way": "" });
  const nowhere = await sandbox.start(["run", "b.yaml"], { env: { SLIPWAY_HOME: "in-the-way/state" } }).done;
  expect(nowhere).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: Cannot open the state in .*in-the-way.*SLIPWAY_HOME/),
  });

  const first = await sandbox.firstRun("run", "b.yaml");
  const runs = join(sandbox.home, "blobs", "runs");
  renameSync(runs, `${runs}-aside`);
  writeFileSync(runs, "");
  expect(await sandbox.slipway("run", "b.yaml")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: Cannot use a file: .*blobs.*SLIPWAY_HOME/),
  });
  rmSync(runs);
  renameSync(`${runs}-aside`, runs);
  expect((await sandbox.slipway("runs", "--json")).json.runs).toMatchObject([{ id: first.id, status: "succeeded" }]);
  expect(sandbox.trace()).toEqual(["a"]);
});

describe("what a newer version has stored is refused", () => {
  test("by the command line, which leaves it as it is", async () => {
    const sandbox = new Sandbox({ "b.yaml": ONE });
    const { id } = await sandbox.firstRun("run", "b.yaml");
    const refusal = (what: string) => ({
      code: 1,
      stderr: `error: ${what} has format 2, and this version of Slipway reads up to 1. Upgrade Slipway.\n`,
    });
    const records = () => inDatabase(sandbox, (database) => database.prepare("SELECT * FROM records").raw().all());

    inDatabase(sandbox, (database) =>
      database.exec("UPDATE records SET value = json_set(value, '$.format', 2) WHERE partition = 'runs'"),
    );
    const before = records();
    expect(await sandbox.slipway("rerun", id)).toMatchObject(refusal(`The record runs ${id}`));
    inDatabase(sandbox, (database) => database.exec("UPDATE engine_format SET version = 2"));
    expect(await sandbox.slipway("run", "b.yaml")).toMatchObject(refusal("The journal"));
    expect(records()).toEqual(before);
  });

  test("when it is a plan", async () => {
    const t = team();
    const run = await getRun(t.control, (await t.release(pipeline())).id);
    const newer = { ...(await loadPlan(t.control, run)), format: 2 };
    await t.host.blobs.put(BlobKeys.plan("newer"), Buffer.from(JSON.stringify(newer)));
    await expect(loadPlan(t.control, { id: "newer" })).rejects.toThrow(
      /plan of run newer has format 2.*Upgrade Slipway/,
    );
  });
});

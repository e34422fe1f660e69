import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { KEY_BYTES } from "../../lib/base/cipher.js";
import { MINUTE } from "../../lib/base/time.js";
import { decide } from "../../lib/control/operations/decide.js";
import { acceptPush } from "../../lib/control/operations/push.js";
import { rollBackStage } from "../../lib/control/operations/rollback.js";
import { readLog } from "../../lib/control/runs/logs.js";
import { activeRuns, runTable } from "../../lib/control/runs/runs.js";
import { viewRun } from "../../lib/control/views/runs.js";
import { openDatabase } from "../../lib/local/database.js";
import { databaseFile } from "../../lib/local/home.js";
import { openLocalHost } from "../../lib/local/host.js";
import { resumeRun } from "../../lib/local/resume.js";
import { keepReconciling } from "../../lib/local/upkeep.js";
import { temporaryFolder } from "../support/folders.js";
import { gitRepository, plainGitEnv, writeFiles } from "../support/git-repository.js";
import { eventually } from "../support/sandbox.js";
import { pendingApprovals } from "./support/pending-approvals.js";
import { approval, bake, pipeline, script, stage } from "./support/pipelines.js";
import { at, operator, REPOSITORY } from "./support/team.js";

// Each folder of `fixtures` is what a released version left behind, and every later one must finish it. Never edit
// one. `node scripts/record-fixtures.mjs` adds this version's.
const FIXTURES = join(import.meta.dirname, "fixtures");

interface State {
  sql: string;
  recordedAt: number;
  /** The files that each commit changed. */
  commits: Record<string, string>[];
  blobs: Record<string, string>;
}

const run = (commands: string, more = {}) => ({ params: { commands }, ...more });
const FILES = pipeline({
  stages: [stage("staging", { skip: ["Sign off", "Bake"] }), stage("production")],
  steps: [
    script("Prepare", run('echo preparing; echo "build=b${{ trigger.revision }}" >> "$SLIPWAY_OUTPUT"')),
    approval(),
    bake(30, { goes_after: ["Prepare"] }),
    script(
      "Deploy",
      run('echo "${{ stage.name }} ${{ steps.Prepare.build }} $(cat version) ${{ secret("WORD") }}" >> "$TRACE"', {
        goes_after: ["Sign off", "Bake"],
      }),
    ),
  ],
});

/** A home with a fixed key, and a repository whose commits have the same hashes on any machine. */
async function open(root: string, commits: State["commits"]) {
  const repository = gitRepository(join(root, "repository"), "--object-format=sha1");
  const env = { ...plainGitEnv, GIT_AUTHOR_DATE: "2026-01-01T00:00:00Z", GIT_COMMITTER_DATE: "2026-01-01T00:00:00Z" };
  const shas = commits.map((files) => {
    repository.write(files);
    repository.git("add", "-A");
    execFileSync("git", ["commit", "-q", "-m", "change"], { cwd: repository.folder, env });
    return repository.git("rev-parse", "HEAD");
  });
  const [home, trace] = [join(root, "home"), join(root, "trace")];
  writeFiles(home, { "secrets.key": Buffer.alloc(KEY_BYTES) });
  const repositories = { [REPOSITORY]: repository.folder };
  const host = await openLocalHost({ home, repositories, env: { PATH: process.env.PATH, TRACE: trace } });
  onTestFinished(() => host.engine.close());

  const { control } = host;
  const approve = async (kinds: string[]) => {
    for (const { id, kind, digest } of await pendingApprovals(control))
      if (kinds.includes(kind)) await decide(control, { approval: id, digest, verdict: "approved", actor: operator });
  };
  const approveUntilIdle = (kinds: string[]) =>
    eventually("every run to end", () =>
      approve(kinds).then(async () => (await activeRuns(control).all()).length === 0),
    );
  return { host, control, home, shas, trace, approveUntilIdle };
}

function dump(file: string): string {
  const database = openDatabase(file);
  const rows = (sql: string) => database.prepare(sql).raw().all() as any[][];
  const literal = (value: unknown) => (typeof value === "string" ? `'${value.replaceAll("'", "''")}'` : `${value}`);
  const statements = rows("SELECT type, name, sql FROM sqlite_master WHERE sql NOT NULL").flatMap(
    ([type, name, sql]) => [
      sql,
      ...(type === "table" ? rows(`SELECT * FROM ${name}`) : []).map(
        (row) => `INSERT INTO ${name} VALUES (${row.map(literal).join(", ")})`,
      ),
    ],
  );
  database.close();
  return statements.map((statement) => `${statement};\n`).join("");
}

/** Revision 1 is live, 2 waits in production at an approval and a bake, and 3 is queued behind it. */
async function record(): Promise<State> {
  const commits = [{ ...FILES, version: "v1" }, { version: "v2" }, { version: "v3" }];
  const { host, control, home, shas, approveUntilIdle } = await open(temporaryFolder(), commits);
  await control.secrets.set({ scope: { kind: "global" }, name: "WORD" }, "example");
  const push = (sha = "") => {
    const branch = { repository: REPOSITORY, branch: "main", defaultBranch: "main", forced: false };
    return acceptPush(control, {
      delivery: sha,
      ...branch,
      commit: { sha, message: "change", author: "tester" },
      pusher: "tester",
    });
  };
  await push(shas[0]);
  await approveUntilIdle(["manual", "bake"]);
  await push(shas[1]);
  await eventually("the approval and the bake", async () => (await pendingApprovals(control)).length === 2);
  await push(shas[2]);
  await eventually("the queue", async () => (await runTable(control).all())[2]?.waiting?.reason.includes("production"));
  await Promise.all([host.engine.idle(), host.compute.idle()]);
  host.engine.close();

  const blobs: State["blobs"] = {};
  for (const key of [...(await control.blobs.list("definitions/")), ...(await control.blobs.list("runs/"))])
    blobs[key] = Buffer.from((await control.blobs.get(key))!).toString();
  return { sql: dump(databaseFile(home)), recordedAt: Date.now(), commits, blobs };
}

async function finish({ sql, recordedAt, commits, blobs }: State): Promise<void> {
  // An hour after it was recorded, so that the bake is over and no request or execution has expired.
  const { now } = Date;
  const shift = recordedAt + 60 * MINUTE - now();
  const clock = vi.spyOn(Date, "now").mockImplementation(() => now() + shift);
  const done = new AbortController();
  onTestFinished(() => {
    done.abort();
    clock.mockRestore();
  });
  const root = temporaryFolder();
  const database = openDatabase(databaseFile(join(root, "home")));
  database.exec(sql);
  database.close();
  writeFiles(join(root, "home", "blobs"), blobs);

  const { host, control, trace, approveUntilIdle } = await open(root, commits);
  const [live, waiting, queued] = await Promise.all(
    (await runTable(control).all()).map(({ id }) => viewRun(control, id)),
  );
  expect([live, waiting, queued]).toMatchObject([
    { status: "succeeded" },
    { status: "waiting", suspended: true, waiting: { reason: "Waiting for approval: Sign off" } },
    { status: "queued", suspended: true },
  ]);
  expect((await readLog(control, { run: live!.id, stage: 0, job: 0 })).text).toContain("preparing");

  for (const { id } of [waiting!, queued!]) await (await resumeRun(host, id)).moving;
  const errors: unknown[] = [];
  void keepReconciling(host, { releases: false, signal: done.signal, onError: (error) => errors.push(error) });
  await eventually("the stored bake to end", async () => (await pendingApprovals(control)).length === 1);
  await approveUntilIdle(["manual", "bake"]);
  await rollBackStage(control, { ...at("production"), revision: 1 });
  await approveUntilIdle([]);
  await host.compute.idle();

  expect((await runTable(control).all()).map(({ status }) => status)).toEqual(Array(4).fill("succeeded"));
  expect(readFileSync(trace, "utf8")).toBe(
    "production b2 v2 example\nproduction b3 v3 example\nproduction b1 v1 example\n",
  );
  expect(errors).toEqual([]);
}

if (process.env.RECORD_STATE) {
  test("this version's state is recorded", async () => {
    const { sql, ...files } = await record();
    expect(JSON.stringify([sql, files])).not.toContain(tmpdir());
    const folder = join(FIXTURES, process.env.RECORD_STATE!);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, "state.sql"), sql);
    writeFileSync(join(folder, "files.json"), `${JSON.stringify(files, null, 2)}\n`);
  });
}

test.each(readdirSync(FIXTURES))("the state that version %s stored is opened and finished", (version) => {
  const read = (name: string) => readFileSync(join(FIXTURES, version, name), "utf8");
  return finish({ sql: read("state.sql"), ...JSON.parse(read("files.json")) });
});

import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { blueprintFile, eventually, job, pipelineFile, Sandbox, script, stage, until } from "../../support/sandbox.js";

const PIPELINE = ".slipway/api/pipeline.yaml";
const trace = (text: string) => `echo ${text} >> "$OUT/trace"`;

const GATED = pipelineFile({
  stages: [stage("staging", { skip: ["Gate"] }), stage("production")],
  steps: [{ name: "Gate", type: "SLIPWAY:APPROVAL:MANUAL" }, script("Deploy", trace("${{ stage.name }}"))],
});

function newestRun(sandbox: Sandbox, status: string) {
  return eventually(`a ${status} run`, async () => {
    const [run] = (await sandbox.slipway("runs", "--json")).json.runs;
    return run?.status === status && run;
  });
}

test("in a pipe, run prints prefixed lines and ends on the failing step's output", async () => {
  const steps = [
    { name: "Compile", run: "echo compiling; echo 'main.c:7: no such type' >&2; exit 3" },
    { name: "Tidy", when: "always", run: "echo tidying" },
  ];
  const sandbox = new Sandbox({
    "b.yaml": blueprintFile({ build: { steps }, ship: job("true", { needs: ["build"] }) }),
  });
  const { code, stdout } = await sandbox.slipway("run", "b.yaml");
  expect(code).toBe(1);
  expect(stdout).toMatch(/^\[ship build\] compiling$/m);
  const summary = stdout.slice(stdout.lastIndexOf("✗ build"));
  expect(summary).toContain("main.c:7: no such type");
  expect(summary).not.toContain("tidying");
  expect(stdout).not.toContain("\x1b");

  const run = await newestRun(sandbox, "failed");
  expect(run.jobs).toMatchObject([
    { key: "build", status: "failed", steps: [{ exitCode: 3 }, { status: "succeeded" }] },
    { key: "ship", status: "skipped" },
  ]);
  expect((await sandbox.slipway("logs", run.id, "build")).stdout).toMatch(/compiling[\s\S]*tidying/);
});

test("run uses the working tree as it is, and writes nothing to it", async () => {
  const sandbox = new Sandbox();
  sandbox.commit({ [PIPELINE]: pipelineFile({ steps: [script("Read", 'cat word >> "$OUT/trace"; touch litter')] }) });
  sandbox.write({ word: "uncommitted\n" });
  const { code, json } = await sandbox.slipway("run", "--json");
  expect([code, json.runs[0].status]).toEqual([0, "succeeded"]);
  expect(sandbox.trace()).toEqual(["uncommitted"]);
  expect(sandbox.git("status", "--porcelain")).toBe("?? word");
});

test.each([
  ["a missing path", ["run", "nowhere.yaml"], /nowhere\.yaml/],
  ["an unknown flag", ["run", "--stagee", "x"], /unknown option '--stagee'/],
  ["a cycle", ["run", "cycle.yaml"], /^cycle\.yaml:\d+:\d+.*a → b → a/m],
  ["a missing secret", ["run", "secret.yaml"], /^secret\.yaml:\d+:\d+.*KEY/m],
  ["a job that needs AWS", ["run", PIPELINE], /--aws.*--mock/],
])("%s starts nothing, and is named", async (_, args, message) => {
  const ran = trace("ran");
  const invalidate = { name: "CDN", type: "DEVRAMPS:CLOUDFRONT:INVALIDATE", params: { distribution_id: "E1" } };
  const sandbox = new Sandbox({
    "cycle.yaml": blueprintFile({ a: job(ran, { needs: ["b"] }), b: job(ran, { needs: ["a"] }) }),
    "secret.yaml": blueprintFile({ a: job(ran), b: job("echo ${{ secrets.KEY }}") }),
    [PIPELINE]: pipelineFile({ steps: [script("First", ran), invalidate] }),
  });
  const { code, stderr, json } = await sandbox.slipway(...args, "--json");
  expect([code, json.diagnostics[0].severity]).toEqual([2, "error"]);
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/^\s+at /m);
  expect(readdirSync(sandbox.out)).toEqual([]);
});

test("another process approves a waiting run, once", async () => {
  const sandbox = new Sandbox({ [PIPELINE]: GATED });
  const running = sandbox.start(["run"]);
  const { id } = await newestRun(sandbox, "waiting");
  expect((await sandbox.slipway("show", id)).stdout).toContain(`slipway approve ${id}`);
  expect(sandbox.trace()).toEqual(["staging"]);

  expect((await sandbox.slipway("approve", id)).code).toBe(0);
  expect((await running.done).code).toBe(0);
  expect(sandbox.trace()).toEqual(["staging", "production"]);
  expect(await sandbox.slipway("reject", id)).toMatchObject({ code: 1, stderr: expect.stringContaining("approved") });
});

test("a killed run resumes where it stood, and repeats nothing", async () => {
  const sandbox = new Sandbox({ [PIPELINE]: GATED });
  const running = sandbox.start(["run"]);
  const { id } = await newestRun(sandbox, "waiting");
  expect((await sandbox.slipway("resume", id)).code, "its process lives").toBe(1);
  running.child.kill("SIGKILL");
  await running.done;
  expect((await sandbox.slipway("runs")).stdout).toMatch(new RegExp(`suspended .*slipway resume ${id}`));
  expect(await sandbox.firstRun("runs")).toMatchObject({ status: "waiting", suspended: true });

  expect((await sandbox.firstRun("resume", id, "--approve")).status).toBe("succeeded");
  expect((await sandbox.slipway("audit")).stdout).toContain(`started revision 1 (run ${id}) of `);
  expect(sandbox.trace()).toEqual(["staging", "production"]);
});

test.each([
  ["Ctrl-C", 130],
  ["cancel", 1],
])("%s stops the job, runs its teardown and exits %i", async (how, code) => {
  const steps = [
    { name: "Work", run: `${trace("working")}; ${until("never")}` },
    { name: "Tidy", when: "always", run: trace("tidied") },
  ];
  const sandbox = new Sandbox({ "b.yaml": blueprintFile({ work: { steps } }) });
  const running = sandbox.start(["run", "b.yaml", "--json"]);
  await eventually("the job", () => sandbox.trace().length > 0);
  if (how === "Ctrl-C") running.child.kill("SIGINT");
  else await sandbox.slipway("cancel", (await newestRun(sandbox, "running")).id);

  expect(await running.done).toMatchObject({ code, json: { runs: [{ status: "cancelled" }] } });
  expect(sandbox.trace()).toEqual(["working", "tidied"]);
});

test("rerun --failed keeps what succeeded, with its artifact", async () => {
  const jobs = {
    build: job(`${trace("built")}; echo product > file`, { artifacts: { paths: ["file"] } }),
    ship: job('[ -e "$OUT/fixed" ]; cat "${{ needs.build.artifacts.dir }}/file" >> "$OUT/trace"', { needs: ["build"] }),
  };
  const sandbox = new Sandbox({ "b.yaml": blueprintFile(jobs) });
  const { id } = await sandbox.firstRun("run", "b.yaml");
  sandbox.touch("fixed");
  expect((await sandbox.firstRun("rerun", id, "--failed")).status).toBe("succeeded");
  expect(sandbox.trace()).toEqual(["built", "product"]);
});

test("rerun takes the --stage that its run had, and refuses one that would narrow it", async () => {
  const sandbox = new Sandbox({ [PIPELINE]: GATED });
  const whole = await sandbox.firstRun("run", "--approve");
  const refused = await sandbox.slipway("rerun", whole.id, "--stage", "staging", "--approve");
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("whose plan has production") });
  const narrow = await sandbox.firstRun("run", "--stage", "staging");
  expect((await sandbox.firstRun("rerun", narrow.id, "--stage", "staging")).status).toBe("succeeded");
  expect(sandbox.trace()).toEqual(["staging", "production", "staging", "staging"]);
});

test("rerun and resume refuse an --env that is not the run's", async () => {
  const sandbox = new Sandbox({ "b.yaml": blueprintFile({ work: job(trace("ran")) }) });
  const { id } = await sandbox.firstRun("run", "b.yaml", "--env", "production");
  for (const command of ["rerun", "resume"]) {
    const refused = await sandbox.slipway(command, id, "--env", "qa");
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("which is for production") });
  }
  await sandbox.slipway("rerun", id, "--env", "qa", "--env", "production");
  expect(sandbox.trace()).toEqual(["ran", "ran"]);
});

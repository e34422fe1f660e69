import { readdirSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { data, isAlive, PATIENTLY, runJob, secret, shellWork, TestJob, text } from "./harness.js";

const trace = (word: string) => `echo ${word} >> "$OUT/trace"`;
const statuses = (job: TestJob) => job.result.steps.map((step: any) => step.status);
const started = (job: TestJob) => expect.poll(() => job.lines().length, PATIENTLY).toBeGreaterThan(0);

/** A child, an orphan in its own process group, and a daemon in its own session. */
const FAMILY = `
  sleep 100 & echo $! >> "$OUT/pids"
  (set -m; sleep 100 & echo $! >> "$OUT/pids")
  if command -v setsid; then (setsid sleep 100 & echo $! >> "$OUT/pids"); fi
`;

describe("steps", () => {
  test("share a workspace, each in a new shell, and leave nothing behind", async () => {
    const job = await runJob(
      shellWork(
        ["echo made > file; x=1; mkdir -p a/b; chmod 555 a; cd a", 'cat file; echo "[$x] $TIER $CI $SLIPWAY_JOB"'],
        {
          env: { TIER: "gold" },
        },
      ),
    );
    expect(job.log).toBe("==> step 1\n==> step 2\nmade\n[] gold true job\n");
    expect(job.result).toMatchObject({ status: "succeeded", steps: [{ exitCode: 0, attempts: 1 }, { exitCode: 0 }] });
    expect(readdirSync(job.machine.workFolder)).toEqual([]);
  });

  test("follow `when`, and a later step does not undo a failure", async () => {
    const job = await runJob(
      shellWork([
        { when: "on_failure", run: trace("early") },
        { name: "pipe", run: "(exit 7) | cat; echo unreachable" },
        trace("normal"),
        { when: "on_failure", run: trace("alert") },
        { when: "always", enabled: false, run: trace("disabled") },
        { when: "always", run: trace("tidy") },
      ]),
    );
    expect(job.lines()).toEqual(["alert", "tidy"]);
    expect(statuses(job)).toEqual(["skipped", "failed", "skipped", "succeeded", "skipped", "succeeded"]);
    expect(job.result).toMatchObject({ status: "failed", error: 'Step "pipe": The script exited with code 7' });
  });

  test("are retried, after a timeout too", async () => {
    const run = `${trace("try")}; case $(($(wc -l < "$OUT/trace"))) in 1) exit 1;; 2) sleep 100;; esac`;
    const job = await runJob(shellWork([{ run, retries: 5, timeoutSeconds: 2 }]));
    expect(job.result).toMatchObject({ status: "succeeded", steps: [{ attempts: 3, exitCode: 0 }] });
    expect(job.log).toContain("Attempt 2 of 6: The step timed out after 2 s");
  });

  test("report the last attempt, and a signal as its exit code", async () => {
    const job = await runJob(shellWork([{ run: "kill -KILL $$", retries: 1 }]));
    expect(job.result.steps).toMatchObject([{ status: "failed", attempts: 2, exitCode: 137 }]);
  });

  test("keep the order of their two streams, may open /dev/stderr, and find standard input empty", async () => {
    const job = await runJob(shellWork(["echo 1; echo 2 >&2; echo 3 > /dev/stderr; cat; printf 4 > /dev/stdout", ":"]));
    expect(job.log).toBe("==> step 1\n1\n2\n3\n4\n==> step 2\n");
  });

  test("may be of any size", async () => {
    const job = await runJob(shellWork([text(`${"# padding padding\n".repeat(60_000)}echo `, data("end"))]));
    expect(job.log).toContain("end\n");
  });

  test("get a value that is too large for the environment", async () => {
    const large = `${"$x ".repeat(100_000)}\n\n`;
    const job = await runJob(shellWork([text("printf %s '", data(large), "' | wc -c")], { env: { LARGE: large } }));
    expect(job.log).toMatch(/^Warning: LARGE is too large.*\s300002\n$/s);
  });

  test.each([
    [
      text("echo ", { kind: "missing", message: "Missing secret/variable: A", source: "" }),
      /Missing secret\/variable: A/,
    ],
    [text("echo ", secret("GONE")), /Missing secret\/variable.*GONE/],
    [text("\necho $((", data("1+x"), "))"), /line 2 .* must be a number/],
    [text("echo ", data("a\0b")), /NUL/],
  ])("fail when reached, unretried, if a value cannot be used (%#)", async (run, message) => {
    const job = await runJob(shellWork([trace("first"), { run, retries: 2 }, { when: "always", run: trace("tidy") }]));
    expect([job.lines(), job.result.steps[1].attempts]).toEqual([["first", "tidy"], 0]);
    expect(job.result.error).toMatch(message);
  });

  test("that fail by the hundred still have reports that fit one record", async () => {
    const run = text({ kind: "missing", message: "m".repeat(4000), source: "" });
    const { result } = await runJob(shellWork(Array(1000).fill({ when: "always", run })));
    expect(result.steps.filter(({ status }) => status === "failed")).toHaveLength(1000);
    expect(JSON.stringify(result).length).toBeLessThan(300_000);
  });

  test("say so when PowerShell is not installed", async () => {
    const job = await runJob(shellWork([{ shell: "powershell", run: "1" }]), {
      machine: { env: { PATH: "/nowhere" } },
    });
    expect(job.result.error).toMatch(/PowerShell is not installed/);
  });

  test("are reported, and their output streamed, while they run", async () => {
    const job = new TestJob(shellWork([":", 'printf early; until [ -e "$OUT/go" ]; do sleep 0.05; done']));
    const running = job.run();
    await expect.poll(() => job.log, PATIENTLY).toContain("early");
    await expect.poll(() => job.beats.at(-1)?.map((step) => step.status), PATIENTLY).toEqual(["succeeded", "running"]);
    job.cancel = true;
    await running;
  });

  test("do not inherit the ticket or a git hook's repository", async () => {
    const env = { SLIPWAY_TICKET: "t", GIT_DIR: "/elsewhere", ORBN_RELEASE_FILE: "/stale" };
    const job = await runJob(shellWork(['echo "[$SLIPWAY_TICKET$GIT_DIR$ORBN_RELEASE_FILE]"']), { machine: { env } });
    expect(job.log).toContain("[]");
  });
});

describe("processes", () => {
  test("in the background hold no step open, serve the next, and end with the job", async () => {
    const job = await runJob(
      shellWork([
        '(until [ -e go ]; do sleep 0.02; done; echo served; touch done; sleep 100) & echo $! > "$OUT/pids"',
        "touch go; until [ -e done ]; do sleep 0.02; done; wait",
      ]),
    );
    expect([job.result.status, job.lines("pids").filter(isAlive)]).toEqual(["succeeded", []]);
    expect(job.log).toContain("served");
  });

  test.runIf(process.platform === "linux")(
    "that have become daemons and let go of the log outlive the job",
    async () => {
      const daemon = (name: string) => `setsid sh -c 'echo $$ > "$OUT/${name}"; exec sleep 100'`;
      const wait = (name: string) => `until [ -s "$OUT/${name}" ]; do sleep 0.02; done`;
      const job = await runJob(
        shellWork([
          `sleep 100 & ${daemon("service")} >/dev/null 2>&1 & ${wait("service")}`,
          `${daemon("stray")} & ${wait("stray")}`,
        ]),
      );
      const alive = [...job.lines("service"), ...job.lines("stray")].map(isAlive);
      process.kill(Number(job.lines("service")[0]));
      expect(alive).toEqual([true, false]);
    },
  );

  test("all end on a timeout, before the clean-up steps run", async () => {
    const job = await runJob(
      shellWork(
        [
          `${FAMILY}\nsleep 100`,
          trace("normal"),
          { when: "on_failure", run: trace("alert") },
          { when: "always", run: trace("tidy") },
        ],
        { timeoutSeconds: 2 },
      ),
    );
    expect(job.result).toMatchObject({ status: "failed", error: 'Step "step 1": The job timed out after 2 s' });
    expect(job.lines()).toEqual(["alert", "tidy"]);
    expect(job.lines("pids").length).toBeGreaterThan(1);
    expect(job.lines("pids").filter(isAlive)).toEqual([]);
  });

  test("get SIGTERM on a cancel, and SIGKILL if they ignore it", async () => {
    const job = new TestJob(
      shellWork([
        `(trap '' TERM; ${trace("ready")}; exec sleep 100) & echo $! > "$OUT/pids"; trap 'echo trapped; exit' TERM; ${trace("ready")}; wait`,
        { when: "on_failure", run: trace("alert") },
        { when: "always", run: trace("tidy") },
      ]),
    );
    const running = job.run();
    await expect.poll(() => job.lines().length, PATIENTLY).toBe(2);
    job.cancel = true;
    await running;
    expect([job.result.status, ...statuses(job)]).toEqual(["cancelled", "cancelled", "skipped", "succeeded"]);
    expect([job.lines().at(-1), job.lines("pids").filter(isAlive)]).toEqual(["tidy", []]);
    expect(job.log).toContain("trapped");
  });

  test("that clean up have only the teardown's time", async () => {
    const job = await runJob(
      shellWork(["sleep 100", { when: "always", run: "sleep 100" }, { when: "always", run: trace("late") }], {
        timeoutSeconds: 1,
        teardownSeconds: 3,
      }),
    );
    expect([statuses(job), job.lines()]).toEqual([["failed", "failed", "skipped"], []]);
    expect(job.result.steps[1].error).toBe("Clean-up timed out after 3 s");
  });

  test("stop, with the reason, when the machine does", async () => {
    const stop = new AbortController();
    const job = new TestJob(shellWork([`${trace("in")}; sleep 100`]), { machine: { signal: stop.signal } });
    const running = job.run();
    await started(job);
    stop.abort(new Error("The task is being stopped"));
    await running;
    expect(job.result).toMatchObject({ status: "cancelled", error: "The task is being stopped" });
  });

  test("stop without clean-up or a result once the pass is dead", async () => {
    const job = new TestJob(shellWork([`${trace("$$")}; sleep 100`, { when: "always", run: trace("tidy") }]));
    const running = job.run();
    await started(job);
    job.dead = true;
    await running;
    expect([job.result, job.lines().map(isAlive), readdirSync(job.machine.workFolder)]).toEqual([
      undefined,
      [false],
      [],
    ]);
  });
});

test("a work folder that cannot be made fails the job with the cause", async () => {
  const job = await runJob(shellWork([":"]), { machine: { workFolder: "/dev/null/work" } });
  expect(job.result).toMatchObject({ status: "failed", error: expect.stringContaining("/dev/null/work") });
});

test("a blueprint's job has no SLIPWAY_ROLLBACK", async () => {
  const job = await runJob(shellWork(['echo "${SLIPWAY_ROLLBACK-unset}" > "$OUT/trace"']));
  expect(job.lines()).toEqual(["unset"]);
});

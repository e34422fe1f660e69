import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { UserError } from "../../lib/base/errors.js";
import { literal, template } from "../../lib/plan/value.js";
import { StepOutputs } from "../../lib/sdk/outputs.js";
import type { StepMethods } from "../../lib/step-kit/step.js";
import { builtInSteps } from "../../lib/steps/index.js";
import { scriptRun } from "../../lib/steps/script-run.js";
import { temporaryFolder } from "../support/folders.js";
import { gitRepository } from "../support/git-repository.js";
import { data, type JobOptions, PATIENTLY, runJob, secret, stepWork, TestJob, text } from "./harness.js";

const script = (params: object, options?: JobOptions) => runJob(stepWork("SLIPWAY:SCRIPT:RUN", params), options);

function checkoutOf(files: Record<string, string>): JobOptions {
  const repository = gitRepository(temporaryFolder());
  const sha = repository.commit(files);
  const tree = repository.git("rev-parse", "HEAD^{tree}");
  return { checkout: { kind: "local", objectFolders: [join(repository.folder, ".git/objects")], tree, sha } };
}

describe("a script step", () => {
  test("returns its outputs, of one line or several", async () => {
    const lines = ["echo a=1", "echo a=x=y", "echo", "printf 'crlf=z\\r\\nlines<<END\\n1\\nb=2\\nEND\\n'"];
    const job = await script({ commands: lines.map((line) => `${line} >> "$SLIPWAY_OUTPUT"`) });
    const outputs = { a: literal("x=y"), crlf: literal("z"), lines: literal("1\nb=2") };
    expect(job.result).toEqual({ status: "succeeded", outputs });
  });

  test("runs a file of the repository in its working directory, with its variables", async () => {
    const files = { "ci/go.sh": 'echo "$N $(cat here)"; false; echo unreachable', "app/here": "app" };
    const job = await script({ script_path: "/ci/go.sh", working_directory: "/app", env: { N: 3 } }, checkoutOf(files));
    expect(job.log).toBe("3 app\nError: The script exited with code 1\n");
  });

  test.each([
    ["#!/usr/bin/env node\r\nconsole.log(6 * 7)", "42\n"],
    ["#! /usr/bin/awk -f\nBEGIN { print 42 }", "42\n"],
    ["#!/bin/bash -f\necho /*; false | true; echo unreachable", "/*\nError: The script exited with code 1\n"],
    [
      '#!/usr/bin/env -S A="b c" bash -u\necho "$A"; false | true; echo no',
      "b c\nError: The script exited with code 1\n",
    ],
    ["#!/bin/sh\nfalse; echo unreachable", "Error: The script exited with code 1\n"],
  ])("follows the first line of %j", async (content, log) => {
    expect((await script({ script_path: "/my script" }, checkoutOf({ "my script": content }))).log).toBe(log);
  });

  test.each([
    [{ commands: 'echo stray >> "$SLIPWAY_OUTPUT"' }, /Line 1 of \$SLIPWAY_OUTPUT is not key=value/],
    [{ commands: "echo 'a<<END' >> \"$SLIPWAY_OUTPUT\"" }, /no closing line/],
    [{ commands: 'printf a=%070000d 0 >> "$SLIPWAY_OUTPUT"' }, /outputs are too large.*64 KiB/],
    [{ commands: ":", working_directory: "/absent" }, /\/absent is not a folder/],
    [{ script_path: "../outside" }, /leaves the repository/],
    [{ commands: ":", host_size: text(data("vast")) }, /host_size/],
  ])("fails clearly on %j", async (params, message) => {
    expect((await script(params)).result).toEqual({ status: "failed", error: expect.stringMatching(message) });
  });

  test.each([
    [true, "true\n"],
    [false, "false\n"],
    [undefined, "false\n"],
  ])("is told of a rollback (%s), whatever its machine's environment says", async (rollback, log) => {
    const machine = { env: { SLIPWAY_ROLLBACK: "true" } };
    expect((await script({ commands: "echo $SLIPWAY_ROLLBACK" }, { assignment: { rollback }, machine })).log).toBe(log);
  });

  test("may set a PATH that has no bash", async () => {
    const job = await script({ commands: 'echo "path=$PATH" >> "$SLIPWAY_OUTPUT"', env: { PATH: "/opt/tools" } });
    expect(job.result.outputs).toEqual({ path: literal("/opt/tools") });
  });

  test("masks a secret that its machine knows and it does not name, unless that is short", async () => {
    const job = await script(
      { commands: "echo sentinel-4471 ok" },
      { machine: { knownSecrets: ["sentinel-4471", "ok"] } },
    );
    expect(job.log).toBe("*** ok\n");
  });

  test("times out with the end of its output", async () => {
    const job = await script({ commands: "echo stuck here; sleep 100" }, { assignment: { secondsLeft: 2 } });
    expect(job.result).toEqual({ status: "failed", error: expect.stringMatching(/timed out.*stuck here/s) });
  });

  test("keeps a secret out of its log and result, and passes it on by reference or as sensitive", async () => {
    const commands = `printf %s "\${KEY:0:6}"; sleep 0.3; echo "\${KEY:6}"
      { echo "same=$KEY"; echo "url=db://$KEY@host"; echo "coded=$(printf %s "$KEY" | base64)"; echo plain=1; } >> "$SLIPWAY_OUTPUT"`;
    const env = { kind: "map", entries: { KEY: text(secret("KEY")) } };
    const job = await script({ commands, env }, { secrets: { KEY: "sentinel-4471" } });
    expect(job.log).toBe("***\n");
    expect(job.result.outputs).toEqual({
      same: template(secret("KEY")),
      url: template(data("db://"), secret("KEY"), data("@host")),
      coded: template({ kind: "sensitive", value: btoa("sentinel-4471") }),
      plain: literal("1"),
    });

    const next = await script({ commands: text("echo ", ...job.result.outputs.coded.parts, ' | tee "$OUT/trace"') });
    expect([next.log, next.lines()]).toEqual(["***\n", [btoa("sentinel-4471")]]);
  });
});

test("a migration gets its database's address, and the log does not show the password", async () => {
  const params = { commands: 'echo "$DATABASE_URL" | tee "$OUT/trace"', database_url: "postgres://app:pw@db/app" };
  const job = await runJob(stepWork("DEVRAMPS:DATABASE:MIGRATE", params));
  expect([job.lines(), job.log]).toEqual([[params.database_url], "postgres://app***db/app\n"]);
});

test("a test gate fails with its script", async () => {
  const job = await runJob(stepWork("DEVRAMPS:APPROVAL:TEST", { commands: "exit 3" }));
  expect(job.result).toEqual({ status: "failed", error: "The script exited with code 3" });
});

describe("a bundle", () => {
  const produces = { kind: "bundle", id: "site", contentKey: "k", blob: "bundles/k", fileName: "site.zip" } as const;
  const build = (build_commands: unknown) =>
    runJob(stepWork("DEVRAMPS:BUNDLE:BUILD", { build_commands, file_path: "/a/site.zip", env: ["V=2"] }, { produces }));

  test("is built by one script, and fetched by a step that asks for it", async () => {
    const { blobFolder } = await build(["mkdir a", "cd a", "echo v$V > site.zip"]);
    expect(readFileSync(join(blobFolder, "bundles/k"), "utf8")).toBe("v2\n");
    const work = stepWork(
      "SLIPWAY:SCRIPT:RUN",
      { commands: 'cat "$SLIPWAY_ARTIFACTS/site/site.zip"' },
      { consumes: [produces] },
    );
    expect((await runJob(work, { blobFolder })).log).toBe("v2\n");
  });

  test.each([
    [":", /did not produce \/a\/site.zip/],
    ["mkdir -p a/site.zip", /is not a file/],
    ['mkdir a; touch "$OUT/x"; ln -s "$OUT/x" a/site.zip', /leaves the repository/],
    ["mkdir a; touch a/site.zip; exit 2", /code 2/],
  ])("fails after %j", async (commands, message) => {
    expect((await build(commands)).result.error).toMatch(message);
  });
});

describe("the life of a step", () => {
  function jobOf(methods: StepMethods<any, any>, options?: JobOptions): TestJob {
    const step = { ...scriptRun, type: "TEST", params: z.object({ key: z.string().default("none") }), run: undefined };
    const index = builtInSteps.push({ ...step, ...methods }) - 1;
    onTestFinished(() => void builtInSteps.splice(index));
    return new TestJob(stepWork("TEST", options?.secrets ? { key: text(secret("KEY")) } : {}), options);
  }

  test("goes through approval and polls, with no secret in its state or request", async () => {
    const job = jobOf(
      {
        prepare: async ({ key }) => ({ ...StepOutputs.approvalRequired({ context: `Use ${key}?` }), state: { n: 1 } }),
        trigger: async ({ key }, _context, prepared) => StepOutputs.triggered({ ...prepared, key }),
        poll: async (_params, _context, { n, key }) =>
          n < 2 ? StepOutputs.pollAgain({ n: n + 1, key }, 1200) : StepOutputs.success({ length: key.length }),
      },
      { secrets: { KEY: "sentinel-4471" } },
    );
    expect((await job.run()).result).toEqual({ status: "approval", context: "Use ***?", state: literal({ n: 1 }) });
    Object.assign(job.assignment, { phase: "approved", state: job.result.state });
    const state = { kind: "map", entries: { n: literal(2), key: template(secret("KEY")) } };
    expect((await job.run()).result).toEqual({ status: "polling", state, delaySeconds: 2 });
    Object.assign(job.assignment, { phase: "poll", state });
    expect((await job.run()).result).toEqual({ status: "succeeded", outputs: { length: literal(13) } });
  });

  test("sits out short delays, and is aborted if cancelled meanwhile", async () => {
    const calls: unknown[] = [];
    const job = jobOf(
      {
        trigger: async () => StepOutputs.triggered(0),
        poll: async (_params, _context, n) => StepOutputs.pollAgain(calls.push(n), n === 0 ? 1 : 40_000),
        abort: async (_params, context, state) => void calls.push(`abort ${state} ${context.signal.aborted}`),
      },
      { assignment: { inlinePollSeconds: 40 } },
    );
    const running = job.run();
    await expect.poll(() => calls.length, PATIENTLY).toBe(2);
    job.cancel = true;
    await running;
    expect([calls, job.result.status]).toEqual([[0, 1, "abort 2 false"], "cancelled"]);
  });

  test("says so when it could not stop what it started", async () => {
    const abort = () => Promise.reject(new Error("denied"));
    const job = jobOf({ abort }, { assignment: { phase: "abort", state: literal({}), secondsLeft: -5 } });
    job.cancel = true;
    expect((await job.run()).result).toEqual({
      status: "cancelled",
      error: expect.stringMatching(/still be running.*denied/),
    });
  });

  test("interrupts a tool once, waits for it, and reports the step's last words", async () => {
    const tool = 'trap \'sleep 0.3; echo saved >> "$OUT/trace"; exit\' INT; echo up > "$OUT/trace"; sleep 100 & wait';
    const job = jobOf({
      run: (_params, context) =>
        context.exec("bash", ["-c", tool], { interruptSeconds: 30 }).then(
          () => StepOutputs.success(),
          () => Promise.reject(new UserError("The lock 42 is left")),
        ),
    });
    const running = job.run();
    await expect.poll(() => job.lines(), PATIENTLY).toEqual(["up"]);
    job.cancel = true;
    await running;
    expect(job.lines()).toEqual(["up", "saved"]);
    expect(job.result).toEqual({ status: "cancelled", error: "The job was cancelled\nThe lock 42 is left" });
  });

  test("captures a tool's output unmasked and unlogged, and stores what it calls sensitive as such", async () => {
    const job = jobOf({
      async run(_params, context) {
        const { stdout, tail } = await context.exec("bash", ["-c", "cat; echo noise >&2"], {
          stdin: "pw-1234",
          capture: true,
        });
        return { ...StepOutputs.success({ password: stdout, copy: [stdout], tail }), sensitive: ["password"] };
      },
    });
    const password = template({ kind: "sensitive", value: "pw-1234" });
    await job.run();
    expect(job.result.outputs).toEqual({ password, copy: { kind: "list", items: [password] }, tail: literal("noise") });
    expect(job.log).toBe("noise\n");
  });

  test("masks what it throws", async () => {
    const job = jobOf(
      { run: ({ key }) => Promise.reject(new Error(`Bad ${key}`)) },
      { secrets: { KEY: "sentinel-4471" } },
    );
    expect([(await job.run()).result.error, job.log]).toEqual(["Bad ***", "Error: Bad ***\n"]);
  });
});

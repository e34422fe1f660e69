import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { display, literal } from "../../../lib/plan/value.js";
import { Stopped } from "../../../lib/step-kit/stopping.js";
import { ask } from "../../../lib/steps/custom/wire.js";
import { isAlive, type JobOptions, PATIENTLY, secret, text } from "../../runner/harness.js";
import { temporaryFolder } from "../../support/folders.js";
import { Bench, packageJson, wireRegistry, zodPackage } from "./registries.js";

const SDK_REGISTRY = {
  ...zodPackage("zod3"),
  "package.json": packageJson({ dependencies: { "@devramps/sdk-typescript": "^1.0.0", zod: "file:zod" } }),
  "main.js": `
    const { SimpleStep, Step, StepOutputs, StepRegistry } = require("@devramps/sdk-typescript");
    const { z } = require("zod");
    class Login extends SimpleStep {
      async run({ token, padding = "" }) {
        this.logger.info("Signing in", { token, nested: { token } });
        console.log("printed " + token);
        if (padding === "throw") throw new Error("refused " + token);
        const shown = process.argv.join(" ");
        return StepOutputs.success({ shown: shown.includes("hunter") || shown.includes("EXECUTE"), size: padding.length });
      }
    }
    const schema = z.object({ token: z.string(), padding: z.string().optional() });
    StepRegistry.run([Step({ type: "login", schema })(Login)]);`,
};

const bench = new Bench(mkdtempSync(join(tmpdir(), "slipway-test-")));
beforeAll(() => bench.build({ wire: wireRegistry(["Eval:it"], "eval(request.params.code);"), sdk: SDK_REGISTRY }));
afterAll(() => rmSync(bench.folder, { recursive: true, force: true }));

const evalJob = (code: string, options?: JobOptions, params = {}) => bench.job("Eval:it", { code, ...params }, options);

describe("the wire protocol", () => {
  it("sends the declared type, the params, the approval and the state, in the stage's region", async () => {
    const code = 'answer({ status: "SUCCESS", data: { request, region: process.env.AWS_REGION } })';
    const tricky = `it's "$(exit 3)" \`x\`\n\\ é`;
    const target = { accountId: "111111111111", region: "eu-north-1" };
    const assignment = { phase: "poll" as const, approverId: "kim", state: literal({ n: 1 }), target };
    const { outputs } = (await evalJob(code, { assignment }, { tricky }).run()).result;
    expect(display(outputs.region)).toBe("eu-north-1");
    expect(display(outputs.request)).toEqual({
      job: "EXECUTE",
      type: "Eval:it",
      params: { code, tricky },
      approvalContext: { approved: true, approverId: "kim" },
      pollingState: { n: 1 },
    });
  });

  it("tells the step's process of a rollback", async () => {
    const code = 'answer({ status: "SUCCESS", data: { rollback: process.env.SLIPWAY_ROLLBACK } })';
    const { result } = await evalJob(code, { assignment: { rollback: true } }).run();
    expect(result.outputs).toEqual({ rollback: literal("true") });
  });

  it("leaves out what there is not yet, and shows an early SDK's approval message", async () => {
    const job = evalJob(
      'answer({ status: "APPROVAL_REQUIRED", approvalRequest: { message: Object.keys(request).join() } })',
    );
    expect((await job.run()).result).toEqual({ status: "approval", context: "job,type,params" });
  });

  it("hands a long poll delay back, with the state", async () => {
    const code = `answer({ status: request.pollingState ? "POLL_AGAIN" : "TRIGGERED", pollingState: { n: 2 }, retryAfterMs: 90001 })`;
    const { result } = await evalJob(code, { assignment: { inlinePollSeconds: 30 } }).run();
    expect([result.status, result.delaySeconds, display(result.state)]).toEqual(["polling", 91, { n: 2 }]);
  });

  it("shows the log while the step runs, and ends a process that stays after its result", async () => {
    const job = evalJob(`
      log({ level: "error", message: "Slow shard", data: { shard: 3, at: "eu west" } });
      // Only once: killed while it wrote the result again, it would leave none.
      let answered = false;
      setInterval(() => {
        if (answered || !fs.existsSync(process.env.OUT + "/go")) return;
        answered = true;
        answer({ status: "SUCCESS", data: { pid: process.pid } });
      }, 50);`);
    const running = job.run();
    await vi.waitFor(() => expect(job.log).toContain("error: Slow shard shard=3 at=eu west\n"), PATIENTLY);
    writeFileSync(join(job.out, "go"), "");
    const { result } = await running;
    expect(isAlive(display(result.outputs.pid) as number)).toBe(false);
  });

  it.each([
    ["exits with no result", "process.exit(3)", /exited with code 3 without writing a result/],
    ["writes half a result", 'fs.writeFileSync(flag("output"), "{")', /not valid JSON/],
    ["returns the wrong shape", 'answer({ status: "success" })', /wrong shape: status/],
    [
      "returns a large state",
      'answer({ status: "TRIGGERED", pollingState: { a: "x".repeat(70000) } })',
      /state.*64 KiB/,
    ],
  ])("fails a step that %s, with the end of its output", async (_what, code, cause) => {
    const { result } = await evalJob(`console.error("printed last"); log({ message: "logged last" }); ${code}`).run();
    expect(result).toMatchObject({ status: "failed", error: expect.stringMatching(cause) });
    expect(result.error).toMatch(/printed last\nlogged last$/);
  });

  it("fails a call that outlasts its limit, with the end of its output", async () => {
    const hang = (_command: string, _args: string[], { signal }: any) =>
      new Promise<never>((_resolve, reject) =>
        signal.addEventListener("abort", () => reject(new Stopped("", "stuck"))),
      );
    const host = { exec: hang, log() {}, scratch: temporaryFolder() };
    await expect(ask(host, { folder: ".", readsInputFile: true }, {}, { limitMs: 6 })).rejects.toThrow(
      /timed out.*\n.*\nstuck/,
    );
    expect(readdirSync(host.scratch)).toEqual([]);
  });

  it("ends a step that is cancelled", async () => {
    const job = evalJob(
      'fs.writeFileSync(process.env.OUT + "/trace", process.pid + "\\n"); setInterval(() => {}, 1000)',
    );
    const running = job.run();
    await vi.waitFor(() => expect(job.lines()).toHaveLength(1), PATIENTLY);
    job.cancel = true;
    expect((await running).result.status).toBe("cancelled");
    expect(isAlive(job.lines()[0]!)).toBe(false);
  });

  it("refuses a request that no command line can carry", async () => {
    const { result } = await evalJob("", {}, { quotes: "'".repeat(40_000) }).run();
    expect(result.error).toMatch(/too large.*128 KiB/);
  });

  it("leaves no log of npm's, which would hold the command line", async () => {
    const cache = temporaryFolder();
    await evalJob('answer({ status: "SUCCESS" })', { machine: { env: { npm_config_cache: cache } } }).run();
    expect(existsSync(join(cache, "_logs")) ? readdirSync(join(cache, "_logs")) : []).toEqual([]);
  });
});

describe("a registry that asks for the vendor's SDK", () => {
  const TOKEN = 'hunter2 "quoted" \\ token';
  const login = (params: object) =>
    bench.job("login", { token: text(secret("T")), ...params }, { secrets: { T: TOKEN } });

  it("gets its request off the command line, at any size, and its secrets masked", async () => {
    const job = await login({ padding: "x".repeat(200_000) }).run();
    expect(job.result.outputs).toEqual({ shown: literal(false), size: literal(200_000) });
    expect(job.log).toContain('Signing in token=*** nested={"token":"***"}');
    expect(job.log).not.toContain("hunter2");
  });

  it("fails with what it threw and where", async () => {
    const { result } = await login({ padding: "throw" }).run();
    expect(result.error).toMatch(/refused \*\*\*\nThe end of its output:[\s\S]*main\.js:\d+/);
    expect(result.error).not.toContain("hunter2");
  });

  it("names the param that is wrong", async () => {
    const { result } = await login({ padding: 5 }).run();
    expect(result.error).toBe("INVALID_PARAMS: Invalid params: padding: Expected string, received number");
  });
});

it("unpacks a build once, however many jobs start together", async () => {
  const cacheFolder = temporaryFolder();
  const jobs = [1, 2].map(() => evalJob('answer({ status: "SUCCESS" })', { machine: { cacheFolder } }));
  const downloads = jobs.map((job) => vi.spyOn(job.service, "blob"));
  await Promise.all(jobs.map((job) => job.run()));
  expect(jobs.map((job) => job.result.status)).toEqual(["succeeded", "succeeded"]);
  expect(downloads.flatMap((spy) => spy.mock.calls)).toHaveLength(1);
});

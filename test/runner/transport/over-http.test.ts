import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, readdirSync, writeFileSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { runnerRoutes } from "../../../lib/api/runner-routes.js";
import { Forbidden, Refused } from "../../../lib/base/errors.js";
import { distPath } from "../../../lib/base/installed.js";
import { localBlobs } from "../../../lib/local/blobs.js";
import { literal } from "../../../lib/plan/value.js";
import { httpRunnerService } from "../../../lib/runner/transport/http-service.js";
import { MAX_LOG_CHUNK } from "../../../lib/step-kit/protocol.js";
import { passHeaders } from "../../../lib/step-kit/wire.js";
import { temporaryFolder } from "../../support/folders.js";
import { serveOnLoopback } from "../../support/loopback-server.js";
import { isAlive, PATIENTLY, secret, shellWork, stepWork, TestJob, text } from "../harness.js";

const pass = { ticket: "ticket", key: "key" };
const routesOf = (job: TestJob) => runnerRoutes(job.service, localBlobs(job.blobFolder));

async function serve(app: { fetch: any }): Promise<string> {
  const server = await serveOnLoopback(app);
  onTestFinished(() => server.close());
  return server.url;
}

/** A network in front of a server, which can be cut. */
async function cableTo(url: string) {
  const sockets = new Set<Socket>();
  const cable = { url: "", up: true, refused: 0, cut: () => {} };
  const proxy = createServer((near) => {
    if (!cable.up) {
      cable.refused++;
      near.destroy();
      return;
    }
    const far = connect(Number(new URL(url).port), "127.0.0.1");
    for (const socket of [near, far]) sockets.add(socket.on("error", () => {}));
    near.pipe(far).pipe(near);
  });
  cable.cut = () => {
    cable.up = false;
    for (const socket of sockets) socket.destroy();
  };
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    cable.cut();
    proxy.close();
  });
  cable.url = `http://127.0.0.1:${(proxy.address() as any).port}`;
  return cable;
}

describe("over HTTP", () => {
  test("secrets, logs, steps and artifacts all arrive", async () => {
    const artifact = { name: "out", paths: ["out"], retentionDays: 1 };
    const make = text('head -c 3000000 /dev/urandom > out; cksum < out > "$OUT/trace"; echo ', secret("KEY"));
    const built = new TestJob(shellWork([make], { artifact }), { secrets: { KEY: "sentinel-4471" } });
    await built.run(httpRunnerService(await serve(routesOf(built))));
    expect(built.result).toMatchObject({ status: "succeeded", steps: [{ exitCode: 0 }] });
    expect(built.log).toContain("\n***\n");

    const read = text("cksum < ", { kind: "artifactDir", job: 0, source: "" }, '/out > "$OUT/trace"');
    const assignment = { neededArtifacts: { 0: built.result.artifact } };
    const used = new TestJob(shellWork([read]), { blobFolder: built.blobFolder, assignment });
    await used.run(httpRunnerService(`${await serve(routesOf(used))}/`));
    expect(used.lines()).toEqual([built.lines()[0]]);
  });

  test("a warning reaches the control plane", async () => {
    const job = new TestJob(shellWork([":"]));
    await httpRunnerService(await serve(routesOf(job))).warn(pass, "The submodule theme is empty.");
    expect(job.warnings).toEqual(["The submodule theme is empty."]);
  });

  test("a change is allowed, or refused with its reason", async () => {
    const allowed = new TestJob(shellWork([":"]));
    await httpRunnerService(await serve(routesOf(allowed))).beginChange(pass);
    expect(allowed.changesBegun).toBe(1);
    const refused = new TestJob(shellWork([":"]), { refusal: "A rollback has reserved the stage" });
    const asking = httpRunnerService(await serve(routesOf(refused))).beginChange(pass);
    await expect(asking).rejects.toStrictEqual(new Refused("A rollback has reserved the stage"));
  });

  test("a loss of network loses no line and no result", async () => {
    const job = new TestJob(shellWork(['seq 500; until [ -e "$OUT/go" ]; do sleep 0.02; done; seq 501 1000']));
    const cable = await cableTo(await serve(routesOf(job)));
    const running = job.run(httpRunnerService(cable.url));
    await expect.poll(() => job.log, PATIENTLY).toContain("500");
    cable.cut();
    writeFileSync(join(job.out, "go"), "");
    await expect.poll(() => cable.refused, PATIENTLY).toBeGreaterThan(20);
    cable.up = true;
    await running;
    expect(job.log).toBe(`==> step 1\n${Array.from({ length: 1000 }, (_, index) => `${index + 1}\n`).join("")}`);
    expect(job.result.status).toBe("succeeded");
  });

  test("a call is repeated when the server is busy, or its answer is lost", async () => {
    const job = new TestJob(
      shellWork(["echo once; touch out"], { artifact: { name: "o", paths: ["out"], retentionDays: 1 } }),
    );
    const app = routesOf(job);
    const seen = new Map<string, number>();
    const fetch = async (request: Request) => {
      const count = (seen.get(request.url) ?? 0) + 1;
      seen.set(request.url, count);
      const answer = count === 1 ? undefined : await app.fetch(request);
      return count > 2 ? answer : Response.json({ message: "Later" }, { status: count === 1 ? 429 : 504 });
    };
    await job.run(httpRunnerService(await serve({ fetch })));
    expect([job.result.status, job.log.match(/once/g)]).toEqual(["succeeded", ["once"]]);
  });

  test("only the control plane's refusal is a dead pass, and an outage is borne only so long", async () => {
    const job = new TestJob(shellWork([":"]));
    job.dead = true;
    await expect(httpRunnerService(await serve(routesOf(job))).claim(pass)).rejects.toBeInstanceOf(Forbidden);
    const proxy = await serve({ fetch: () => new Response("Blocked", { status: 403 }) });
    await expect(httpRunnerService(proxy).claim(pass)).rejects.toThrow(/403, and not as Slipway does/);
    const down = await serve({ fetch: () => new Response("Down", { status: 503 }) });
    await expect(httpRunnerService(down, { patienceMs: 200 }).claim(pass)).rejects.toThrow(/503: Down/);
  });
});

describe("the routes", () => {
  const output = (part: object) =>
    JSON.stringify({ status: "succeeded", outputs: { a: { kind: "template", parts: [part] } } });

  test.each([
    ["POST finish", "{", 400],
    ["POST finish", '{"status":"fine"}', 400],
    ["POST finish", output({ kind: "text", text: "rm -rf" }), 400],
    ["POST finish", output({ kind: "sealed", ciphertext: "stolen" }), 400],
    [
      "POST finish",
      output({ kind: "data", value: "[".repeat(9) }).replace(/"\[+"/, "[".repeat(1e5) + "]".repeat(1e5)),
      400,
    ],
    ["POST heartbeat", " ".repeat(3_000_000), 413],
    ["POST appendLog?sequence=-1", "line", 400],
    ["POST appendLog?sequence=0", "x".repeat(MAX_LOG_CHUNK + 1), 413],
    ["POST credentials", '{"role":"admin"}', 400],
    ["POST blob", '{"key":"runs/run-1/job/../../other","mode":"read"}', 400],
    ["GET content?key=absent", undefined, 404],
  ])("refuse a bad %s (%#)", async (request, body, status) => {
    const job = new TestJob(shellWork([":"]));
    const [method, path] = request.split(" ");
    const response = await routesOf(job).request(`/runner/${path}`, { method, body, headers: passHeaders(pass) });
    expect([response.status, job.result, job.chunks]).toEqual([status, undefined, []]);
  });

  test("store no blob for a dead pass, a body that is cut short or one that is too large", async () => {
    const job = new TestJob(shellWork([":"]));
    const put = async (size: number) => {
      const headers = { ...passHeaders(pass), "content-length": `${size}` };
      return (await routesOf(job).request("/runner/content?key=a", { method: "PUT", body: "four", headers })).status;
    };
    expect([await put(5), await put(6 * 1024 ** 3)]).toEqual([400, 413]);
    job.dead = true;
    expect([await put(4), await localBlobs(job.blobFolder).size("a")]).toEqual([403, undefined]);
  });
});

describe("the bundle", () => {
  /** Far from any node_modules, as in a build container. */
  function start(env: object) {
    const folder = temporaryFolder();
    copyFileSync(distPath("runner/runner.mjs"), join(folder, "runner.mjs"));
    const TMPDIR = temporaryFolder();
    const child = spawn(process.execPath, ["runner.mjs"], {
      cwd: folder,
      env: { PATH: process.env.PATH, TMPDIR, ...env },
    });
    onTestFinished(() => void child.kill("SIGKILL"));
    return { child, exited: once(child, "exit"), work: join(TMPDIR, "slipway-runner/work") };
  }

  const startFor = async (job: TestJob) =>
    start({ SLIPWAY_URL: await serve(routesOf(job)), SLIPWAY_TICKET: "t", OUT: job.out });
  const sleeper = () =>
    new TestJob(
      shellWork([
        'sleep 100 & (set -m; sleep 100 & printf "%s\\n" $$ $! >> "$OUT/trace"); echo $! >> "$OUT/trace"; wait',
        { when: "always", run: "echo tidied" },
      ]),
    );

  test("runs a step from an address and a ticket", async () => {
    const job = new TestJob(
      stepWork("SLIPWAY:SCRIPT:RUN", { commands: 'echo "ticket=$SLIPWAY_TICKET" >> "$SLIPWAY_OUTPUT"' }),
    );
    expect(await (await startFor(job)).exited).toEqual([0, null]);
    expect(job.result).toEqual({ status: "succeeded", outputs: { ticket: literal("") } });
  });

  test("names what it lacks", async () => {
    const { child, exited } = start({});
    expect(`${await child.stderr.toArray()}`).toContain("SLIPWAY_TICKET");
    expect(await exited).toEqual([2, null]);
  });

  test("cleans up on SIGTERM, and reports why", async () => {
    const job = sleeper();
    const { child, exited } = await startFor(job);
    await expect.poll(() => job.lines().length, PATIENTLY).toBe(3);
    child.kill("SIGTERM");
    await exited;
    expect(job.result).toMatchObject({ status: "cancelled", error: expect.stringContaining("SIGTERM") });
    expect(job.log).toContain("tidied");
  });

  test("leaves no process when it is killed just as a step starts", async () => {
    const job = new TestJob(shellWork(['echo $$ >> "$OUT/trace"; kill -KILL $PPID; exec sleep 100']));
    const { exited, work } = await startFor(job);
    expect(await exited).toEqual([null, "SIGKILL"]);
    await expect.poll(() => [job.lines().filter(isAlive), readdirSync(work)], PATIENTLY).toEqual([[], []]);
  });

  test("leaves no process and no folder when it is killed", async () => {
    const job = sleeper();
    const { child, work } = await startFor(job);
    await expect.poll(() => job.lines().filter(isAlive).length, PATIENTLY).toBe(3);
    child.kill("SIGKILL");
    await expect.poll(() => [job.lines().filter(isAlive), readdirSync(work)], PATIENTLY).toEqual([[], []]);
  });
});

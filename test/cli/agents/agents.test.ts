import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { blueprintFile, eventually, job, type Sandbox, type Server, until } from "../../support/sandbox.js";
import { launch, PROJECT, releaseEnded, runEnded, serveProject } from "../releases/support.js";

const onAgent = (run: string, more = {}) => job(run, { tags: ["deploy"], ...more });
const serveForAgents = (text: string, env = {}) => serveProject(text, { args: ["--tags", "linux"], env });

/** Registers a real agent process, with a state folder of its own. Its jobs see its name in `AGENT`. */
async function startAgent(
  sandbox: Sandbox,
  server: Server,
  name: string,
  { tags = ["deploy"], url = server.url } = {},
) {
  const { token } = await server.api("POST", "/api/agents", { name, tags });
  const env = { SLIPWAY_HOME: join(sandbox.root, name), AGENT: name };
  const start = () => sandbox.start(["agent", "--server", url, "--token", token], { env });
  const agent = start();
  await eventually(`${name} to be online`, () => agent.output().includes("is online"));
  return { ...agent, token, restart: start };
}

async function statusOf(server: Server, name: string) {
  return (await server.api("GET", "/api/agents")).agents.find((agent: any) => agent.name === name).status;
}

/** A stretch of network before the server, which can be cut. */
async function cable(server: Server) {
  const sockets = new Set<Socket>();
  const state = { isCut: false, refused: 0 };
  const relay = createServer((near) => {
    if (state.isCut) return void [state.refused++, near.destroy()];
    const far = connect(Number(new URL(server.url).port), "127.0.0.1");
    for (const socket of [near, far]) sockets.add(socket.on("error", () => {}));
    near.pipe(far).pipe(near);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  function cut() {
    state.isCut = true;
    for (const socket of sockets) socket.destroy();
  }
  onTestFinished(() => void [cut(), relay.close()]);
  return { url: `http://127.0.0.1:${(relay.address() as AddressInfo).port}`, state, cut };
}

test("a release over two environments survives a killed agent through a rerun of the failed part", async () => {
  const jobs = {
    build: onAgent('cp "$ORBN_RELEASE_FILE" built; echo "build $PLACE" >> "$OUT/trace"', {
      artifacts: { paths: ["built"] },
    }),
    deploy: onAgent(
      `echo "$AGENT $$" > "$OUT/at-$PLACE"
[ "$PLACE" = qa ] || ${until("go")}
echo "deploy $PLACE $(cat "\${{ needs.build.artifacts.dir }}/built") \${{ secrets.KEY }}" | tee -a "$OUT/trace"`,
      { needs: ["build"] },
    ),
  };
  const { sandbox, server } = await serveForAgents(blueprintFile(jobs), { SLIPWAY_SILENCE_SECONDS: "5" });
  await server.api("PUT", "/api/secrets/KEY", { project: PROJECT, value: "opens-the-door" });
  const [one, two] = await Promise.all(["one", "two"].map((name) => startAgent(sandbox, server, name)));
  sandbox.write({ "app.txt": "v1" });
  const order = ["--project", PROJECT, "--title", "v1", "--env", "qa", "--env", "production", "--file", "app.txt"];
  expect((await server.slipway("release", "create", "ship", ...order, "--detach")).code).toBe(0);
  const [{ id }] = (await server.api("GET", "/api/releases")).releases;

  const [name, shell] = (await eventually("production", () => sandbox.trace("at-production")[0])).split(" ");
  (name === "one" ? one : two)!.child.kill("SIGKILL");
  const { release, runs } = await releaseEnded(server, id);
  expect([release.status, runs[0].status, runs[1].status]).toEqual(["failed", "succeeded", "failed"]);
  expect((await runEnded(server, runs[1].id)).jobs[1]!.error).toContain(`The agent ${name} was lost`);
  expect(() => process.kill(Number(shell), 0), "the dead agent's job has ended").toThrow();

  sandbox.touch("go");
  const rerun = await server.slipway("rerun", runs[1].id, "--failed");
  expect(rerun.code, rerun.stderr).toBe(0);
  expect(rerun.stdout + rerun.stderr).toContain("deploy production v1 ***");
  expect(sandbox.trace()).toEqual([
    ...["build qa", "deploy qa v1 opens-the-door"],
    ...["build production", "deploy production v1 opens-the-door"],
  ]);
  expect(sandbox.trace("at-production")[0]).not.toContain(name);
  const after = await eventually("the release to recover", async () => {
    const shown = await server.api("GET", `/api/releases/${id}`);
    return shown.release.status === "succeeded" && shown;
  });
  expect(after.runs).toHaveLength(3);
});

test("a job on an agent keeps its group while the server is away, and outlives a long restart", async () => {
  const steps = [
    { run: `echo "start $SLIPWAY_RUN" >> "$OUT/trace"; ${until("go")}` },
    { run: 'echo "clean-up $SLIPWAY_RUN" >> "$OUT/trace"', when: "always" },
  ];
  const text = blueprintFile({ work: { tags: ["deploy"], steps } }, { concurrency: { group: "one" } });
  const { sandbox, server } = await serveForAgents(text, { SLIPWAY_SILENCE_SECONDS: "2" });
  await startAgent(sandbox, server, "one");
  const first = await launch(server);
  await eventually("the job to start", () => sandbox.trace().length === 1);
  server.started.child.kill("SIGKILL");

  const second = sandbox.start(["blueprint", "run", "ship", "--project", PROJECT]);
  await sleep(3000);
  const again = await sandbox.serve("--tags", "linux", "--port", new URL(server.url).port);
  await sleep(1000);
  sandbox.touch("go");
  expect([(await runEnded(again, first)).status, (await second.done).code]).toEqual(["succeeded", 0]);
  expect(sandbox.trace().slice(0, 2)).toEqual([`start ${first}`, `clean-up ${first}`]);
});

test("a job stays queued until an enabled, allowed agent has all its tags", async () => {
  const { sandbox, server } = await serveForAgents(
    blueprintFile({ work: onAgent('echo "$AGENT" >> "$OUT/trace"', { tags: ["deploy", "gpu"] }) }),
  );
  await Promise.all([
    startAgent(sandbox, server, "partial"),
    startAgent(sandbox, server, "stranger", { tags: ["deploy", "gpu"] }),
    startAgent(sandbox, server, "resting", { tags: ["gpu", "deploy", "more"] }),
  ]);
  await server.api("PUT", "/api/projects", { name: PROJECT, allowedAgents: ["partial", "resting"] });
  await server.api("PUT", "/api/agents/resting", { disabled: true });
  const id = await launch(server);
  const { jobs } = await server.runWhere("the reason", (run) => /^No matching agent/.test(run.jobs[0]?.error ?? ""));
  expect(jobs[0]!.status).toBe("queued");
  const { stdout } = await server.slipway("agent", "list");
  expect(stdout).toMatch(/partial +online[\s\S]*resting +disabled[\s\S]*work +No matching agent/);

  await server.api("PUT", "/api/agents/resting", { disabled: false });
  expect((await runEnded(server, id)).status).toBe("succeeded");
  expect(sandbox.trace()).toEqual(["resting"]);
});

test("of agents that ask at the same moment, one gets each job", async () => {
  const jobs = Object.fromEntries([1, 2, 3, 4].map((number) => [`job${number}`, onAgent("true")]));
  const { server } = await serveForAgents(blueprintFile(jobs));
  const host = { name: "test", platform: "linux", architecture: "x64", version: "0" };
  const post = async (action: string, body: object): Promise<any> =>
    (await fetch(`${server.url}/agent/${action}`, { method: "POST", body: JSON.stringify({ ...body, host }) })).json();
  const secret = "a".repeat(48);
  const names = ["a", "b", "c", "d", "e", "f", "g", "h"];
  for (const name of names)
    await post("register", { secret, ...(await server.api("POST", "/api/agents", { name, tags: ["deploy"] })) });
  await launch(server);
  await eventually("the queue", async () => (await server.api("GET", "/api/agents")).jobs.length === 4);

  const offers = await Promise.all(names.map((name) => post("poll", { key: `${name}.${secret}`, hasRoom: true })));
  expect(offers.flatMap(({ ticket }) => ticket?.split(".")[2] ?? []).sort()).toEqual(["0", "1", "2", "3"]);
});

test("a loss of network loses no log line", async () => {
  const count = `for n in $(seq 1 500); do echo "line $n"; done`;
  const run = `touch "$OUT/started"; echo > "$OUT/trace"; ${until("cut")}; ${count}; echo >> "$OUT/trace"`;
  const { sandbox, server } = await serveForAgents(blueprintFile({ talk: onAgent(run) }));
  const { url, state, cut } = await cable(server);
  await startAgent(sandbox, server, "far", { url });
  const id = await launch(server);
  await eventually("the job to start", () => sandbox.trace().length === 1);
  cut();
  sandbox.touch("cut");
  await eventually("the job to end unheard", () => sandbox.trace().length === 2 && state.refused > 5);
  state.isCut = false;

  expect((await runEnded(server, id)).status).toBe("succeeded");
  const { text } = await server.api("GET", `/api/runs/${id}/jobs/0.0/log`);
  expect(text.match(/^line \d+$/gm)).toEqual(Array.from({ length: 500 }, (_, index) => `line ${index + 1}`));
});

test("an agent drains on SIGTERM, comes back with its key, and stops when it is removed", async () => {
  const jobs = { first: onAgent(`echo > "$OUT/trace"; ${until("go")}`), second: onAgent("true", { needs: ["first"] }) };
  const { sandbox, server } = await serveForAgents(blueprintFile(jobs));
  const agent = await startAgent(sandbox, server, "one");
  const id = await launch(server);
  await eventually("the job to start", () => sandbox.trace().length === 1);
  agent.child.kill("SIGTERM");
  await eventually("it to show as offline", async () => (await statusOf(server, "one")) === "offline");
  sandbox.touch("go");
  expect((await agent.done).code).toBe(0);
  const drained = await server.runWhere("the second job", (run) => /^No matching/.test(run.jobs[1]?.error ?? ""));
  expect(drained.jobs.map(({ status }) => status)).toEqual(["succeeded", "queued"]);

  const elsewhere = await sandbox.slipway("agent", "--server", server.url, "--token", agent.token);
  expect([elsewhere.code, elsewhere.stderr]).toEqual([1, expect.stringContaining("wrong, used or expired")]);
  const again = agent.restart();
  expect((await runEnded(server, id)).status).toBe("succeeded");
  await server.api("DELETE", "/api/agents/one");
  expect(await again.done).toMatchObject({ code: 1, stderr: expect.stringContaining("has been removed") });
});

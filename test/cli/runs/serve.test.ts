import { expect, test } from "vitest";
import { pipelineFile, REPOSITORY, Sandbox, script, stage } from "../../support/sandbox.js";

const deploy = script("Deploy", 'echo "${{ stage.name }} $(cat version)" >> "$OUT/trace"');
const stages = [stage("staging"), stage("production")];

test("a signed push runs each pipeline that tracks its branch, and a broken one fails alone", async () => {
  const sandbox = new Sandbox();
  const sha = sandbox.commit({
    version: "1",
    ".devramps/api/pipeline.yaml": pipelineFile({ steps: [deploy] }),
    ".devramps/next/pipeline.yaml": pipelineFile({ tracks: "next", steps: [deploy] }),
    ".devramps/broken/pipeline.yaml": pipelineFile({ steps: [{ ...deploy, goes_after: ["Biuld"] }] }),
  });
  sandbox.write({ version: "uncommitted" });
  const server = await sandbox.serve();
  expect(await server.push(sha, { secret: "another" })).toBe(401);
  expect((await server.api("GET", "/api/runs")).runs).toEqual([]);

  expect(await server.push(sha)).toBe(202);
  await server.runWhere("api", ({ name, status }) => name === "api" && status === "succeeded");
  const broken = await server.runWhere("broken", ({ name }) => name === "broken");
  expect(broken).toMatchObject({ status: "failed", diagnostics: [{ message: expect.stringContaining("Biuld") }] });
  expect((await server.api("GET", "/api/runs")).runs).toHaveLength(2);
  expect(sandbox.trace()).toEqual(["staging 1"]);
});

test("a run that waits for a person outlives its server", async () => {
  const sandbox = new Sandbox();
  const steps = [{ name: "Gate", type: "SLIPWAY:APPROVAL:MANUAL" }, deploy];
  const sha = sandbox.commit({ version: "1", ".devramps/api/pipeline.yaml": pipelineFile({ steps }) });
  const first = await sandbox.serve();
  await first.push(sha);
  const { id } = await first.runWhere("the gate", ({ status }) => status === "waiting");
  first.started.child.kill("SIGTERM");
  expect((await first.started.done).code).toBe(130);

  const second = await sandbox.serve();
  expect((await second.slipway("approve", id)).code).toBe(0);
  await second.runWhere("its end", ({ status }) => status === "succeeded");
  expect(sandbox.trace()).toEqual(["staging 1"]);
});

test("the operators' commands act on a server's stages, and land in the audit log", async () => {
  const sandbox = new Sandbox();
  const first = sandbox.commit({
    version: "1",
    ".devramps/api/pipeline.yaml": pipelineFile({ stages, steps: [deploy] }),
  });
  const second = sandbox.commit({ version: "2" }, "Second");
  const server = await sandbox.serve();
  async function operate(...args: string[]) {
    const { code, stdout, stderr } = await server.slipway(...args);
    expect(code, stderr).toBe(0);
    return stdout;
  }

  await operate("deploy", "api", first, "--project", REPOSITORY);
  await operate("promotions", "stop", "api", "production", "--reason", "Freeze");
  await server.push(second);
  const held = await server.runWhere("the hold", ({ waiting }) => /Freeze/.test(waiting?.reason ?? ""));
  expect(await operate("status")).toMatch(/staging +#2 \w+ Second[\s\S]*production +#1 .*#2 is queued.*Freeze/);
  await operate("bypass", held.id, "--reason", "Security fix");
  await operate("watch", held.id);
  await operate("rollback", "api", "production", "--reason", "Errors");

  expect(sandbox.trace()).toEqual(["staging 1", "production 1", "staging 2", "production 2", "production 1"]);
  expect(await operate("audit", "--pipeline", "api")).toMatch(/\(Errors\)[\s\S]*\(Security fix\)[\s\S]*\(Freeze\)/);
});

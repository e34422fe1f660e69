import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { createToken } from "../../../lib/control/access/tokens.js";
import { SYSTEM } from "../../../lib/control/model/event.js";
import { openLocalHost } from "../../../lib/local/host.js";
import { blueprintFile, job, Sandbox, Server, until } from "../../support/sandbox.js";
import { createRelease, PROJECT, releaseEnded, releaseWhere, serveProject } from "./support.js";

const sha256 = (text: string) => createHash("sha256").update(text).digest("hex");

/** Deploys the file's text, and fails where that names the place. */
const SHIP = blueprintFile({
  deploy: job(`text=$(cat "$ORBN_RELEASE_FILE")
echo "$PLACE $text $(basename "$ORBN_RELEASE_FILE")" >> "$OUT/trace"
[ "$text" != "breaks-$PLACE" ]`),
});

async function upload(server: Server, text: string, claimed = text) {
  const { upload, url } = await server.api("POST", "/api/uploads", {});
  expect((await fetch(server.url + url, { method: "PUT", body: text })).status).toBe(200);
  return { upload, name: "app.txt", sha256: sha256(claimed) };
}

const statuses = (shown: any) => shown.runs.map(({ status }: any) => status);

test("a release from the command line deploys its file in order, and can be deployed again without it", async () => {
  const { sandbox, server } = await serveProject(SHIP);
  sandbox.write({ "my app.txt": "one" });
  const order = ["--project", PROJECT, "--title", "v1", "--env", "qa", "--env", "production"];
  const created = await server.slipway("release", "create", "ship", ...order, "--file", "my app.txt");
  expect(created.code, created.stderr).toBe(0);
  expect(sandbox.trace()).toEqual(["qa one my app.txt", "production one my app.txt"]);

  sandbox.write({ "my app.txt": "changed since" });
  await server.api("PUT", "/api/blueprints/ship", { project: PROJECT, text: blueprintFile({ other: job("false") }) });
  const [{ id, file }] = (await server.api("GET", "/api/releases")).releases;
  expect(file).toMatchObject({ sha256: sha256("one"), size: 3 });
  expect((await server.slipway("release", "redeploy", id, "--env", "production")).code).toBe(0);
  expect(sandbox.trace().slice(2)).toEqual(["production one my app.txt"]);
});

test("a release runs with no server, on the same state", async () => {
  const sandbox = new Sandbox({ "ship.yaml": SHIP, "app.txt": "one" });
  await sandbox.slipway("blueprint", "save", "ship", "ship.yaml", "--project", PROJECT);
  await sandbox.slipway("project", "set", PROJECT, "--environments", "qa");
  await sandbox.slipway("vars", "set", "PLACE", "qa", "--project", PROJECT);
  const order = ["--project", PROJECT, "--title", "v1", "--env", "qa", "--file", "app.txt"];
  const created = await sandbox.slipway("release", "create", "ship", ...order);
  expect(created.code, created.stderr).toBe(0);
  expect(sandbox.trace()).toEqual(["qa one app.txt"]);
  expect((await sandbox.slipway("release", "list")).stdout).toMatch(/v1 +ship +qa +succeeded/);
});

test("a file that is not what was pinned reaches no step, and a failure cancels the later environments", async () => {
  const { sandbox, server } = await serveProject(SHIP);
  const id = await createRelease(server, { file: await upload(server, "tampered", "one") });
  const shown = await releaseEnded(server, id);
  expect([shown.release.status, ...statuses(shown)]).toEqual(["failed", "failed", "cancelled"]);
  expect((await server.api("GET", `/api/runs/${shown.runs[0].id}`)).run.jobs[0].error).toMatch(/SHA-256/);
  expect(shown.runs[1].error).toMatch(/deployment to qa did not succeed/);
  expect(sandbox.trace()).toEqual([]);
});

test("parallel environments run at once", async () => {
  const meet = `touch "$OUT/$PLACE"; ${until("qa")}; ${until("production")}`;
  const { server } = await serveProject(blueprintFile({ meet: job(meet) }));
  const shown = await releaseEnded(server, await createRelease(server, { mode: "parallel" }));
  expect(shown.release.status).toBe("succeeded");
});

test("nothing starts until every approver has agreed, and only they can", async () => {
  const { sandbox, server } = await serveProject(SHIP);
  const host = await openLocalHost({ home: sandbox.home, env: {}, warn() {} });
  async function signedIn(name: string) {
    await server.api("PUT", "/api/users", { name, roles: ["approver"] });
    const { secret } = await createToken(host.control, { name: "test", owner: name, roles: [], days: 1 }, SYSTEM);
    return new Server(sandbox, server.started, server.url, secret);
  }
  const [first, second, outsider] = [
    await signedIn("a@x.test"),
    await signedIn("b@x.test"),
    await signedIn("c@x.test"),
  ];
  host.engine.close();

  const file = await upload(server, "one");
  await expect(createRelease(server, { file, approvers: ["nobody@x.test"] })).rejects.toThrow(/cannot approve/);
  const id = await createRelease(server, { file, approvers: ["a@x.test", "B@x.test", "a@x.test"] });
  const approve = (who: Server) => who.api("POST", `/api/releases/${id}/approve`, {});
  await expect(approve(outsider)).rejects.toThrow(/403.*not an approver/);
  await approve(first);
  await expect(approve(first)).rejects.toThrow(/already approved/);
  const pending = await releaseWhere(server, id, ({ runs }) => /by b@x.test$/.test(runs[0].waiting?.reason));
  expect(pending.release.status).toBe("pending_approval");
  expect(sandbox.trace()).toEqual([]);

  expect((await second.slipway("release", "approve", id, "Checked")).code).toBe(0);
  expect((await releaseEnded(server, id)).release.status).toBe("succeeded");

  const other = await createRelease(server, { file, approvers: ["a@x.test", "b@x.test"] });
  const { runs } = await server.api("GET", `/api/releases/${other}`);
  expect((await first.slipway("approve", runs[1].id)).stdout).toMatch(/has your approval, and awaits b@x.test/);
  expect((await second.slipway("show", runs[1].id)).stdout).toMatch(/Approved by a@x.test at /);
  const rejected = await second.slipway("release", "reject", other, "Too late");
  expect(rejected.stdout).toMatch(/is failed.*rejected by b@x.test: Too late/s);
  expect(rejected.stdout).toMatch(/Approver: b@x.test, rejected at/);
  expect(rejected.stdout).not.toContain("Waiting for");

  const third = await createRelease(server, { file, title: "v3", approvers: ["a@x.test", "b@x.test"] });
  expect((await first.slipway("release", "approve", third, "After six")).stdout).toMatch(/approved at \S+: After six/);
  expect((await server.slipway("status")).stdout).toMatch(/v3.*b@x.test/);
  expect((await server.slipway("release", "cancel", third)).stdout).toMatch(/^v3 \S+ is (being )?cancelled/);
});

test("the rollback policy puts the last good file back where the failed release reached", async () => {
  const { sandbox, server } = await serveProject(SHIP);
  const deploy = async (text: string, rollbackPolicy: object = {}) =>
    createRelease(server, { file: await upload(server, text), rollbackPolicy });
  const settled = async (id: string) =>
    (await releaseWhere(server, id, ({ release }) => release.rollback?.outcome)).release.rollback;

  expect((await settled(await deploy("breaks-qa"))).outcome).toMatch(/qa is not rolled back: no earlier release/);
  await releaseEnded(server, await deploy("one"));

  const failed = await deploy("breaks-qa");
  const { releases } = await settled(failed);
  expect(releases).toHaveLength(1);
  expect((await releaseEnded(server, releases[0])).release).toMatchObject({
    ...{ status: "succeeded", rollbackOf: failed, environments: ["qa"], rollbackPolicy: null },
  });
  expect(sandbox.trace().slice(-2)).toEqual(["qa breaks-qa app.txt", "qa one app.txt"]);

  const delayed = await deploy("breaks-production", { delaySeconds: 3600 });
  await releaseWhere(server, delayed, ({ release }) => release.rollback);
  await server.api("POST", `/api/releases/${delayed}/cancel`, {});
  expect(await settled(delayed)).toMatchObject({ outcome: "The rollback was called off.", releases: [] });
});

test("a watched job triggers the rollback even where its failure is allowed, and a cancel never does", async () => {
  const jobs = { check: job('[ "${{ inputs.ok }}" = true ]', { allow_failure: true }), hold: job(until("go")) };
  const { sandbox, server } = await serveProject(blueprintFile(jobs, { inputs: { ok: { type: "boolean" } } }));
  const rollbackPolicy = { job: "check", to: { mode: "version", inputs: { ok: true } } };
  const order = { environments: ["qa"], inputs: { ok: false }, rollbackPolicy };
  await expect(createRelease(server, { ...order, rollbackPolicy: { job: "chek" } })).rejects.toThrow(/check, hold/);

  const cancelled = await createRelease(server, order);
  await server.runWhere("the check to fail", (run) => run.jobs[0]?.status === "failed");
  await server.api("POST", `/api/releases/${cancelled}/cancel`, {});
  expect((await releaseEnded(server, cancelled)).release).toMatchObject({ status: "cancelled", rollback: null });

  sandbox.touch("go");
  const { release } = await releaseWhere(
    server,
    await createRelease(server, order),
    (it) => it.release.rollback?.outcome,
  );
  expect((await releaseEnded(server, release.rollback.releases[0])).release.inputs).toEqual({ ok: true });
});

test("launch modes, environments and the need for a file are enforced before anything starts", async () => {
  const { server } = await serveProject(SHIP);
  const setMode = (mode: string) => server.api("PUT", "/api/blueprints/ship", { project: PROJECT, mode });
  const file = await upload(server, "one");
  await expect(createRelease(server, {})).rejects.toThrow(/ORBN_RELEASE_FILE/);
  await expect(createRelease(server, { file, environments: ["prod"] })).rejects.toThrow(/It has qa, production/);
  await setMode("run-only");
  await expect(createRelease(server, { file })).rejects.toThrow(/is run-only/);
  await setMode("release-only");
  const refused = await server.slipway("blueprint", "run", "ship", "--project", PROJECT);
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining("is release-only")]);
  expect((await server.api("GET", "/api/runs")).runs).toEqual([]);
});

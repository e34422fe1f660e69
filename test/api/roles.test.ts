import { describe, expect, it } from "vitest";
import { createApp } from "../../lib/api/app.js";
import { PATH_FIELD } from "../../lib/api/http/request.js";
import type { Route } from "../../lib/api/route.js";
import { routes } from "../../lib/api/routes/index.js";
import type { Role } from "../../lib/control/model/role.js";
import { pipeline, script, stage } from "../control/support/pipelines.js";
import { bearer, type Identity, installation, REPOSITORY } from "./support/installation.js";

// Written out, so that a new route or a changed role has to be decided here too.
const NEEDS: Record<Role, string> = {
  viewer: `listRuns getRun getJobParams readLog listApprovals getApproval listPipelines getPipeline listProjects
    previewRollback previewWaveRollback listProtections listFreezes
    listBlueprints getBlueprint checkBlueprint listReleases listLiveReleases getRelease commentOnRelease listAgents
    listRegistries listSecrets listVariables readAudit exportAudit getEvidence me listApprovers listMyTokens createMyToken confirmLogin
    revokeMyToken`,
  operator: `cancelRun rerun bypassBlockers supersedeRun deployCommit stopPromotions resumePromotions unblockStage
    unblockPipeline rollBack rollBackWave rollForward runBlueprint createUpload createRelease redeployRelease cancelRelease`,
  approver: "approve reject approveRelease rejectRelease",
  admin: `saveProject saveBlueprint addAgent changeAgent removeAgent addRegistry buildRegistry removeRegistry setSecret
    limitSecret deleteSecret setVariable deleteVariable integrationStatus createGitHubSetupLink connectGitHub connectSlack listUsers
    listTeams saveTeam removeTeam protect unprotect freeze unfreeze
    saveUser removeUser listTokens createServiceToken revokeToken`,
};
const NOT_FOR_TOKENS = ["createMyToken", "confirmLogin"];
const ROLES = Object.keys(NEEDS) as Role[];
const namesFor = (...roles: Role[]) => roles.flatMap((role) => NEEDS[role].split(/\s+/)).sort();
const allowedTo = (role: Role) =>
  role === "admin" ? namesFor(...ROLES) : namesFor(...new Set(["viewer" as const, role]));

/** Calls every route with a field that none has, so that a caller who is let through gets 400 and changes nothing. */
async function walk(api: Awaited<ReturnType<typeof installation>>, identity: Identity) {
  const byStatus: Record<number, string[]> = {};
  for (const [name, { method, path }] of Object.entries<Route>(routes).sort(([a], [b]) => (a < b ? -1 : 1))) {
    const { status, body } = await api.send(method, `${path.replace(PATH_FIELD, "x")}?stray=1`, identity);
    expect(body.error.code).toBe({ 400: "invalid", 401: "unauthenticated", 403: "forbidden" }[status]);
    byStatus[status] = [...(byStatus[status] ?? []), name];
  }
  return byStatus;
}

describe("every route", () => {
  it.each(ROLES)(
    "lets a %s do what the role allows and no more, by session and by either kind of token",
    async (role) => {
      const api = await installation();
      const session = await api.signedIn("kim@example.com", role);
      const personal = (await api.send("POST", "/api/me/tokens", session, { name: "mine" })).body.secret;
      const byToken = allowedTo(role).filter((name) => !NOT_FOR_TOKENS.includes(name));
      for (const [identity, allowed] of [
        [session, allowedTo(role)],
        [bearer(personal), byToken],
        [bearer(await api.serviceToken(role)), byToken],
      ] as const) {
        const refused = namesFor(...ROLES).filter((name) => !allowed.includes(name));
        expect({ 403: [], ...(await walk(api, identity)) }).toEqual({ 400: allowed, 403: refused });
      }
    },
  );

  it("refuses a stranger, a wrong token, a wrong session and a user with no role", async () => {
    const api = await installation();
    const wrongSession = { cookie: "__Host-slipway-session=0", origin: api.url };
    for (const identity of [{}, bearer("slp_0"), { authorization: "Basic YTpi" }, wrongSession])
      expect(await walk(api, identity)).toEqual({ 401: namesFor(...ROLES) });
    expect(await walk(api, await api.signedIn("kim@example.com"))).toEqual({ 403: namesFor(...ROLES) });
  });

  it("is one of the list, or answers a stranger with 401 all the same", async () => {
    const { control, send } = await installation();
    const app = createApp({ control, signIn: { kind: "local", token: "token", user: "kim" } });
    const declared = Object.values<Route>(routes).map(
      ({ method, path }) => `${method} ${path.replace(PATH_FIELD, ":$1")}`,
    );
    const others = new Set(
      app.routes.map(({ method, path }) => `${method} ${path}`).filter((id) => !declared.includes(id)),
    );
    expect([...others].sort()).toEqual([
      "ALL /*",
      "ALL /api/*",
      "GET /*",
      "GET /api/openapi.json",
      "GET /assets/:name",
    ]);
    for (const [method, path] of [
      ["GET", "/api/openapi.json"],
      ["HEAD", "/api/runs"],
      ["PATCH", "/api/runs"],
      ["GET", "/api/x"],
    ])
      expect((await send(method!, path!, {})).status).toBe(401);
  });
});

it("lets an operator deploy only what has reached the tracked branch, and an admin anything", async () => {
  const { send, serviceToken, admin, push, repository } = await installation();
  const operator = bearer(await serviceToken("operator"));
  const deploy = (identity: Identity, ref: string, name = "api") =>
    send("POST", `/api/pipelines/${name}/deploy`, identity, { project: REPOSITORY, ref });
  const body = { stages: [stage("staging")], steps: [script("Deploy")] };
  await push(pipeline(body));
  const merged = repository.commit(pipeline(body, "unpushed"));
  repository.git("checkout", "-q", "-b", "side");
  const unmerged = repository.commit();
  repository.git("checkout", "-q", "main");
  repository.git("tag", "main", unmerged);

  for (const ref of ["side", unmerged, "refs/tags/main"])
    expect((await deploy(operator, ref)).body.error.message).toMatch(/not on main.*admin/);
  expect((await deploy(operator, merged, "unpushed")).status).toBe(403);
  expect((await deploy(operator, merged)).body.run.sha).toBe(merged);
  expect((await deploy(admin, "side")).body.run.sha).toBe(unmerged);
});

import { expect, it } from "vitest";
import { stringify } from "yaml";
import { PATH_FIELD } from "../../lib/api/http/request.js";
import type { Route } from "../../lib/api/route.js";
import { routes } from "../../lib/api/routes/index.js";
import { covers, parseRoles, roleTexts } from "../../lib/control/model/rights.js";
import { eventually, pipelineFile } from "../support/sandbox.js";
import { bearer, type Identity, installation, REPOSITORY } from "./support/installation.js";

const KIM = "kim@example.com";
const GATE = { name: "Sign off", type: "SLIPWAY:APPROVAL:MANUAL" };
const BLUEPRINT = stringify({ jobs: { ship: { steps: [{ run: "true" }] } } });

/** Two pipelines that await approval, and two projects with releases. Everything of `hidden` has that word in it. */
async function twoOfEach() {
  const api = await installation();
  await api.call("saveUser", { name: KIM, roles: ["approver"] });
  const file = pipelineFile({ steps: [GATE] });
  await api.push({ ".slipway/shown/pipeline.yaml": file, ".slipway/hidden/pipeline.yaml": file });
  const things: Record<string, Record<string, unknown>> = {};
  for (const name of ["shown", "hidden"]) {
    const project = `${name}-tools`;
    await api.call("saveBlueprint", { project, name, text: BLUEPRINT });
    await api.call("setVariable", { project, name: "V", value: name });
    const done = await api.call("createRelease", { project, blueprint: name, title: name });
    await eventually("a release", async () => (await api.call("getRun", { run: done.runs[0].id })).run.endedAt);
    const { release } = await api.call("createRelease", { project, blueprint: name, title: name, approvers: [KIM] });
    const request = await eventually("a request", async () =>
      (await api.call("listApprovals")).approvals.find((one: any) => one.name === name && one.kind === "manual"),
    );
    things[name] = {
      ...{ run: request.run, job: request.job, approval: request.id, release: release.id },
      ...{ pipeline: name, stage: request.stage, project, name, blueprint: name },
      ...{ reason: "r", revision: 1, ref: "main", title: "t", text: "t" },
    };
  }
  const tokenWith = async (...roles: string[]) =>
    bearer((await api.call("createServiceToken", { name: `t${Math.random()}`, ...parseRoles(roles) })).secret);

  /** Calls a route with those of the thing's fields that it needs. */
  function ask(identity: Identity, route: Route, thing: Record<string, unknown>) {
    const needed = Object.entries(route.input.shape).filter(
      ([field, schema]) =>
        !schema.safeParse(undefined).success || (field === "project" && /secrets|variables/.test(route.path)),
    );
    const path = route.path.replace(PATH_FIELD, (_, field) => `${thing[field]}`);
    const rest = needed.flatMap(([field]) => (route.path.includes(`{${field}}`) ? [] : [[field, thing[field]]]));
    return ["GET", "DELETE"].includes(route.method)
      ? api.send(route.method, `${path}?${new URLSearchParams(rest as string[][])}`, identity)
      : api.send(route.method, path, identity, Object.fromEntries(rest));
  }
  return { api, things, tokenWith, ask };
}

const limitedTo = (name: string, ...roles: string[]) =>
  roles.flatMap((role) => [`${role}@${REPOSITORY}:${name}`, `${role}@${name}-*`]);

it("no route tells a limited role of anything else, or lets it act there", async () => {
  const { api, things, tokenWith, ask } = await twoOfEach();
  const limited = await tokenWith(...limitedTo("shown", "operator", "approver"));
  const reader = await tokenWith("viewer", ...limitedTo("shown", "operator", "approver"));
  const state = async () => (await api.call("readAudit", { limit: 1 })).events[0].id;
  const before = await state();
  const lists: string[] = [];

  for (const [name, route] of Object.entries<Route>(routes)) {
    const { status, body } = await ask(limited, route, things.hidden!);
    if (status === 200 || !route.about) expect(JSON.stringify(body), name).not.toContain("hidden");
    if (!route.about || route.needsSignIn) expect(status, name).toBe(403);
    else if (status === 200) lists.push(name);
    else expect(status, name).toBe(name === "revokeMyToken" ? 409 : 404);
    if (status !== 200 && route.role !== "viewer")
      expect((await ask(reader, route, things.hidden!)).status, name).toBe(403);
    if (
      status === 200 &&
      name !== "createUpload" &&
      route.method === "GET" &&
      !/^(me|listAgents|listFreezes|listProtections|listApprovers|listMyTokens)$/.test(name)
    )
      expect(JSON.stringify((await ask(api.admin, route, things.hidden!)).body), name).toContain("hidden");
  }
  // Written out, so that a new route that answers everyone has to be decided here too.
  expect(lists.sort().join(" ")).toBe(
    `checkBlueprint createUpload exportAudit listAgents listApprovals listApprovers listBlueprints listFreezes listLiveReleases listMyTokens
    listPipelines listProjects listProtections listReleases listRuns me readAudit`.replace(/\s+/g, " "),
  );
  expect(await state()).toBe(before);

  for (const [name, route] of Object.entries<Route>(routes)) {
    if (!route.about || route.needsSignIn || route.method !== "GET") continue;
    const [own, admin] = [await ask(limited, route, things.shown!), await ask(api.admin, route, things.shown!)];
    expect(own.status, name).toBe(admin.status);
  }
  expect((await ask(limited, routes.approve, things.shown!)).status).toBe(200);
  expect((await ask(limited, routes.runBlueprint, things.shown!)).status).toBe(200);

  const order = { project: "shown-tools", blueprint: "shown", title: "t" };
  const rollbackPolicy = { to: { mode: "release", release: things.hidden!.release } };
  expect((await api.send("POST", "/api/releases", limited, { ...order, rollbackPolicy })).status).toBe(404);
});

it("a team's people have its roles for as long as they are in it, as a release's approvers too", async () => {
  const api = await installation();
  for (const name of ["a", "b"]) await api.call("saveBlueprint", { project: "tools", name, text: BLUEPRINT });
  const session = await api.signedIn(KIM);
  const reads = async (name: string) =>
    (await api.send("GET", `/api/blueprints/${name}?project=tools`, session)).status;
  const release = (blueprint: string) =>
    api.call("createRelease", { project: "tools", blueprint, title: "v1", approvers: [KIM] });
  await expect(api.call("saveTeam", { name: "ops", members: ["nobody@example.com"] })).rejects.toThrow(/no user/);
  await expect(api.call("saveTeam", { name: "ops", roles: ["admin"] })).rejects.toThrow(/cannot have the admin/);

  await api.call("saveTeam", { name: "Ops", ...parseRoles(["approver@tools:a"]) });
  expect(await reads("a")).toBe(403);
  await api.call("saveTeam", { name: "ops", members: ["Kim@example.com"] });
  expect((await api.call("listUsers")).users).toMatchObject([{ name: KIM, teams: ["ops"] }]);
  expect([await reads("a"), await reads("b")]).toEqual([200, 404]);
  expect((await api.call("listApprovers", { project: "tools", name: "b" })).approvers).not.toContain(KIM);
  await expect(release("b")).rejects.toThrow(/cannot approve/);
  const { id } = (await release("a")).release;
  expect((await api.send("POST", `/api/releases/${id}/approve`, session, {})).status).toBe(200);

  await api.call("removeUser", { name: KIM });
  await api.signedIn(KIM);
  expect((await api.call("listTeams")).teams).toMatchObject([{ name: "ops", people: [] }]);
});

it.each([
  ["acme/*", "Acme/Shop", "api", true],
  ["acme/shop:api-*", "acme/shop", "api-v2", true],
  ["acme/shop:api", "acme/shop", "api-v2", false],
  ["acme/shop:api", "acme/shop", undefined, false],
  ["acme/shop:a*a", "acme/shop", "a", false],
  ["acme/shop:*a*b*", "acme/shop", "xbxa", false],
  ["tools", "Tools", "a", false],
  ["a.c", "abc", "a", false],
])("the limit %s, for %s and %s: %s", (limit, project, name, expected) => {
  const rights = parseRoles([`viewer@${limit}`]);
  expect([covers(rights.limitedRoles[0]!, { project, name }), roleTexts(rights)]).toEqual([
    expected,
    [`viewer@${limit}`],
  ]);
});

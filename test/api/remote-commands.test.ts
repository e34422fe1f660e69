import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { expect, it, onTestFinished } from "vitest";
import type { Route } from "../../lib/api/route.js";
import { routes } from "../../lib/api/routes/index.js";
import { createProgram } from "../../lib/cli/main.js";
import { runTable } from "../../lib/control/runs/runs.js";
import { approval, blueprint, pipeline, script, stage } from "../control/support/pipelines.js";
import { memoryStore } from "../support/credential-store.js";
import { startGitHubStandIn } from "../support/github-stand-in.js";
import { eventually } from "../support/sandbox.js";
import { startSlackStandIn } from "../support/slack-stand-in.js";
import { contract } from "./support/contract.js";
import { installation, REPOSITORY } from "./support/installation.js";
import { terminal } from "./support/terminal.js";

const KIM = "kim@example.com";

function remoteCommands(command: Command, path: string[] = []): string[] {
  const own = command.options.some(({ long }) => long === "--server") ? [path.join(" ")] : [];
  return [...own, ...command.commands.flatMap((child) => remoteCommands(child, [...path, child.name()]))];
}

async function signedInTerminal() {
  const watcher = contract();
  const api = await installation({ around: watcher.around });
  watcher.watch(api.control);
  const machine = terminal();
  const lines: string[] = [];

  /** Runs a command that must succeed, and gives its JSON. */
  async function slipway(line: string, stdin = ""): Promise<any> {
    lines.push(line);
    const { code, stdout, stderr } = await machine.run([...line.split(" "), "--server", api.url, "--json"], { stdin });
    expect(code, `slipway ${line}: ${stderr}`).toBe(0);
    return JSON.parse(stdout);
  }
  const session = await api.signedIn(KIM, "admin");
  await slipway(
    "login --with-token",
    (await api.send("POST", "/api/me/tokens", session, { name: "mine" })).body.secret,
  );

  return {
    ...api,
    ...machine,
    watcher,
    lines,
    slipway,
    session,
    started: async (line: string): Promise<string> => (await slipway(`${line} --detach`)).runs[0].id,
    until: (id: string, status: string, reason = "") =>
      eventually(`run ${id} to be ${status} ${reason}`, async () => {
        const { run } = await api.call("getRun", { run: id });
        return run.status === status && (run.waiting?.reason ?? "").includes(reason) && run;
      }),
  };
}
type Tour = Awaited<ReturnType<typeof signedInTerminal>>;

async function operatePipeline({ slipway, started, until, push, repository, call }: Tour) {
  const first = await push(
    pipeline({ steps: [approval(), script("Deploy", { params: { commands: "echo deployed" } })] }),
  );
  const decide = async (id: string, action: string) => {
    const { approvals } = await until(id, "waiting", "approval");
    await call("getApproval", { approval: approvals.at(-1).id });
    return (await slipway(`${action} ${id}`)).approval;
  };
  const approveAll = (id: string) => slipway(`watch ${id} --approve`);
  await until(first, "waiting");
  expect((await call("listApprovals")).approvals).toHaveLength(1);
  expect(await decide(first, "approve")).toMatchObject({ decision: { actor: { name: KIM } } });
  expect((await approveAll(first)).runs[0].status).toBe("succeeded");
  expect((await slipway(`logs ${first} staging/Deploy`)).logs[0].text).toContain("deployed");
  const { jobs } = (await slipway(`show ${first}`)).runs[0];
  expect((await call("getJobParams", { run: first, job: jobs.at(-1).id })).params.commands).toBe("echo deployed");

  const second = await started(`deploy api ${repository.commit()}`);
  await decide(second, "reject");
  await until(second, "failed");
  const retried = await started(`retry ${second}`);
  await until(retried, "waiting", "approval");
  const third = await push(pipeline());
  await eventually("the queue", async () =>
    (await slipway("status")).pipelines[0].stages.some(({ queued }: any) => queued.length),
  );
  await slipway("promotions stop api production");
  await slipway(`supersede ${retried}`);
  await until(third, "waiting", "stopped");
  await slipway(`bypass ${third} --reason urgent`);
  await until(third, "succeeded");
  await slipway("promotions resume api production");

  const fourth = await push();
  await until(fourth, "succeeded");
  await until(await started("rollback api production"), "succeeded");
  await until(await started("roll-forward api production --revision 4 --reason fixed"), "succeeded");
  await slipway("unblock api production");
  await until(await started("rollback api production --revision 4"), "succeeded");
  await slipway("unblock api");
  expect((await call("getPipeline", { pipeline: "api" })).pipeline.stages[1]).toMatchObject({
    live: { revision: 4 },
    blockers: [],
  });
  expect((await slipway(`rerun ${fourth}`)).runs[0].status).toBe("succeeded");
  expect((await slipway("runs --limit 2")).runs).toHaveLength(2);
  expect((await slipway(`evidence ${fourth}`)).evidence.run.id).toBe(fourth);
  expect((await call("exportAudit", { format: "csv", limit: 1 })).text).toMatch(/^time,actor,.*\r\n.*\r\n$/);
  expect((await slipway("audit --stage production")).events).toContainEqual(
    expect.objectContaining({ reason: "urgent" }),
  );
}

async function guardWave({ slipway, started, until, push }: Tour) {
  const stages = ["eu", "us"].map((name) => ({ ...stage(name), wave: "world" }));
  const file = pipeline({ stages, steps: [script("Deploy")] }, "site");
  await until(await push(file), "succeeded");
  await until(await started("deploy site main"), "succeeded");
  await slipway("freeze night --stage eu --reason late");
  await slipway("protect --stage eu --min-approvals 2");
  const [{ id }] = (await slipway("protections")).protections;
  expect((await slipway("freezes")).freezes).toMatchObject([{ name: "night" }]);
  await until(await started("rollback site world --revision 1"), "succeeded");
  await slipway(`unprotect ${id}`);
  await slipway("unfreeze night");
  await slipway("unblock site world");
  await until(await started("deploy site main"), "succeeded");
}

async function releaseBlueprint({ slipway, started, until, folder, call }: Tour) {
  writeFileSync(join(folder, "ship.yaml"), blueprint());
  await slipway("project set catalog --environments qa");
  expect((await slipway("project list")).projects).toContainEqual(expect.objectContaining({ environments: ["qa"] }));
  await slipway("blueprint save ship ship.yaml --project catalog");
  expect((await slipway("blueprint list")).blueprints).toHaveLength(1);
  expect((await slipway("blueprint show ship --project catalog")).text).toBe(blueprint());
  expect((await call("checkBlueprint", { text: blueprint() })).diagnostics).toEqual([]);
  await until(await started("blueprint run ship --project catalog --env qa"), "succeeded");

  const run = await started(`release create ship --project catalog --title v1 --env qa --approver ${KIM}`);
  const [{ id }] = (await slipway("release list")).releases;
  expect((await call("listReleases", { active: true })).releases).toMatchObject([{ id }]);
  await slipway(`release comment ${id} ready`);
  await slipway(`release approve ${id}`);
  await until(run, "succeeded");
  const unwanted = await started(`release create ship --project catalog --title v2 --env qa --approver ${KIM}`);
  await slipway(`release reject ${(await slipway("release list")).releases[0].id} early`);
  await until(unwanted, "failed");
  expect((await slipway(`release show ${id}`)).release.comments).toMatchObject([{ text: "ready" }]);
  await eventually("the live release", async () => (await call("listLiveReleases")).live.length === 1);
  const again = await started(`release redeploy ${id}`);
  await slipway(`release cancel ${(await slipway("release list")).releases[0].id}`);
  await until(again, "cancelled");
  expect((await call("createUpload")).url).toMatch(/^\/uploads\//);
}

async function changeSettings({ slipway, send, session, call }: Tour) {
  await slipway("secrets set KEY --stage production", "hidden");
  expect((await slipway("secrets list --stage production")).secrets).toMatchObject([{ name: "KEY" }]);
  await slipway("secrets delete KEY --stage production");
  await slipway("vars set ZONE north --project catalog --env qa");
  expect((await slipway("vars list --project catalog --env qa")).variables).toMatchObject([{ value: "north" }]);
  await slipway("vars delete ZONE --project catalog --env qa");

  await slipway("user set lee@example.com --role approver --slack U123");
  expect((await slipway("user list")).users).toHaveLength(2);
  expect((await call("listApprovers")).approvers).toEqual([KIM, "lee@example.com"]);
  await slipway("user remove lee@example.com");
  const { token } = await slipway("token create nightly --role operator --days never");
  expect((await slipway("token list")).tokens).toContainEqual(token);
  await slipway(`token revoke ${token.id}`);
  await send("POST", "/api/me/logins", session, { name: "laptop", hash: "a".repeat(64) });
  expect((await send("GET", "/api/me/tokens", session)).body.tokens).toHaveLength(2);

  await slipway("secrets set SHARED --only acme/shop:api", "value");
  await slipway("secrets limit SHARED --only acme/site");
  expect((await slipway("secrets list")).secrets).toContainEqual(
    expect.objectContaining({ limitedTo: [{ project: "acme/site" }] }),
  );

  await slipway(`team set ops --member ${KIM} --group eng --role operator@catalog:ship`);
  await slipway("team set ops --group none");
  expect((await slipway("team list")).teams).toMatchObject([
    { people: [KIM], groups: [], limitedRoles: [{ role: "operator", project: "catalog", pipeline: "ship" }] },
  ]);
  await slipway("team remove ops");

  await slipway("agent add builder --tags a");
  await slipway("agent tag builder b");
  await slipway("agent disable builder");
  await slipway("agent enable builder");
  expect((await slipway("agent list")).agents).toMatchObject([{ tags: ["b"], status: "offline" }]);
  await slipway("agent remove builder");
}

async function connectServices({ slipway, started, until, control, repository, call, url }: Tour) {
  // A build would install packages, so it waits for a runner that never comes.
  control.compute.accepts = () => true;
  control.compute.start = async () => ({ busy: "No runner" });
  repository.commit({ "package.json": "{}" });
  const build = await started(`registry add ${REPOSITORY} --name tools`);
  await slipway(`cancel ${build}`);
  await until(build, "cancelled");
  expect(await runTable(control).get(await started("registry build tools"))).toMatchObject({ kind: "registry" });
  expect((await slipway("registry list")).registries).toMatchObject([{ name: "tools" }]);
  await slipway("registry remove tools");

  const [github, slack] = await Promise.all([startGitHubStandIn(), startSlackStandIn()]);
  onTestFinished(() => Promise.all([github.close(), slack.close()]).then(() => {}));
  control.integrations = {
    github: { store: memoryStore(), url: github.url },
    slack: { store: memoryStore(), url: slack.apiUrl },
  };
  expect((await slipway("github setup")).url).toContain(`${url}/github/setup`);
  await slipway("github connect", github.token);
  expect(JSON.stringify(await slipway("slack manifest"))).toContain(url);
  await slipway("slack connect", `${slack.botToken}\n${slack.signingSecret}\n`);
  expect((await call("integrationStatus")).findings).toMatchObject([{ status: "ok" }, { status: "ok" }]);
}

it("runs every command against an installation; every route answers as documented, and no read changes anything", async () => {
  const tour = await signedInTerminal();
  const { watcher, lines, slipway, send, session, folder } = tour;
  for (const part of [operatePipeline, guardWave, releaseBlueprint, changeSettings, connectServices]) await part(tour);
  await slipway("logout");

  for (const [name, address] of [...watcher.succeeded]) {
    if ((routes as Record<string, Route>)[name]!.method !== "GET") continue;
    expect(await send("HEAD", address, session), name).toMatchObject({ status: 200, text: "" });
  }
  expect(watcher.breaches).toEqual([]);
  expect(Object.keys(routes).filter((name) => !watcher.succeeded.has(name))).toEqual([]);
  const untried = remoteCommands(createProgram({} as any)).filter(
    (name) => !lines.some((line) => `${line} `.startsWith(`${name} `)),
  );
  // An agent has a key of its own, and its tests are with those of releases.
  expect(untried).toEqual(["agent run"]);
  expect(existsSync(join(folder, "home", "blobs")), "a run on the local state").toBe(false);
});

it("follows a log as it is written, across a failure of the gateway", async () => {
  const { start, url, push, root, gateway } = await signedInTerminal();
  const commands = 'echo before; until [ -e "$OUT/go" ]; do sleep 0.05; done; echo after';
  const run = await push(pipeline({ steps: [script("Deploy", { params: { commands } })] }));
  const logs = start(["logs", run, "staging/Deploy", "--follow", "--server", url]);
  await eventually("the first line", () => /^before$/m.test(logs.printed.stdout));
  gateway.failures.push(502);
  writeFileSync(join(root, "go"), "");
  const { code, stdout } = await logs.done;
  expect([code, stdout.match(/^(before|after)$/gm), gateway.failures]).toEqual([0, ["before", "after"], []]);
});

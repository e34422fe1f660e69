import { expect, test } from "vitest";
import { blueprintFile, eventually, job, REPOSITORY, Sandbox } from "../../support/sandbox.js";
import { launch, PROJECT, runEnded, serveProject } from "./support.js";

const saying = (word: string) => blueprintFile({ say: job(`echo ${word} >> "$OUT/trace"`) });

test("a push registers a blueprint without running it, and a broken push leaves the last good version", async () => {
  const path = ".slipway/ship/blueprint.yaml";
  const sandbox = new Sandbox();
  const first = sandbox.commit({ [path]: blueprintFile({ say: job('cat word >> "$OUT/trace"') }), word: "one\n" });
  const server = await sandbox.serve();
  await server.push(first);
  await eventually("the blueprint", async () => (await server.api("GET", "/api/blueprints")).blueprints[0]);
  expect((await server.api("GET", "/api/runs")).runs).toEqual([]);

  await server.push(sandbox.commit({ [path]: blueprintFile({ say: job("true", { needs: ["x"] }) }), word: "two\n" }));
  const failed = await server.runWhere("the broken push", (run) => run.status === "failed");
  expect(failed.diagnostics[0]).toMatchObject({ file: path, rule: "unknown-job" });

  await runEnded(server, await launch(server, { project: REPOSITORY }));
  expect(sandbox.trace()).toEqual(["one"]);
});

test("saving keeps versions, and refuses a broken text or one based on an old version", async () => {
  const { sandbox, server } = await serveProject(saying("one"));
  const save = (body: object) => server.api("PUT", "/api/blueprints/ship", { project: PROJECT, ...body });
  expect((await save({ text: saying("one") })).blueprint.latest.version).toBe(1);
  expect((await save({ text: saying("two"), basedOn: 1 })).blueprint.latest.version).toBe(2);
  await expect(save({ text: saying("three"), basedOn: 1 })).rejects.toThrow(/now at version 2/);

  sandbox.write({ "broken.yaml": "name: ship\njobs:\n  a:\n    step: []\n" });
  const refused = await server.slipway("blueprint", "save", "ship", "broken.yaml", "--project", PROJECT);
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("broken.yaml:4:5")]);

  await runEnded(server, await launch(server));
  await runEnded(server, await launch(server, { version: 1 }));
  expect(sandbox.trace()).toEqual(["two", "one"]);
});

test("the most specific variable and secret win, and secrets are stored nowhere in the clear", async () => {
  const { sandbox, server } = await serveProject(
    blueprintFile({ show: job('echo "$SIZE ${{ secrets.KEY }}" | tee -a "$OUT/trace"') }),
  );
  const scopes = { global: {}, project: { project: PROJECT }, qa: { project: PROJECT, environment: "qa" } };
  for (const [name, scope] of Object.entries(scopes)) {
    await server.api("PUT", "/api/variables/SIZE", { ...scope, value: name });
    await server.api("PUT", "/api/secrets/KEY", { ...scope, value: `key-of-${name}` });
  }
  for (const environment of ["qa", "production"])
    await runEnded(server, await launch(server, { environments: [environment] }));
  await server.api("DELETE", `/api/secrets/KEY?project=${PROJECT}`);
  await runEnded(server, await launch(server));

  expect(sandbox.trace()).toEqual(["qa key-of-qa", "project key-of-project", "project key-of-global"]);
  expect(sandbox.stored()).not.toContain("key-of-");
});

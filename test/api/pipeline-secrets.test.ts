import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { eventually, pipelineFile } from "../support/sandbox.js";
import { installation, REPOSITORY } from "./support/installation.js";

it("a pipeline's own secret wins, and a limited one reaches only those named, also in a plan made before", async () => {
  const { call, push, root } = await installation();
  const file = (name: string) => {
    const commands = `echo "\${{ secret('KEY') }}" > "$OUT/${name}"`;
    return pipelineFile({ steps: [{ name: "Deploy", type: "SLIPWAY:SCRIPT:RUN", params: { commands } }] });
  };
  const ended = (run: string) =>
    eventually("the end", async () => call("getRun", { run }).then(({ run }) => run.endedAt && run));
  const latest = async (name: string) => ended((await call("listRuns", { name })).runs[0].id);
  const got = (name: string) => readFileSync(join(root, name), "utf8").trim();
  const api = { project: REPOSITORY, pipeline: "api" };
  await call("setSecret", { name: "KEY", value: "shared-value" });
  await call("setSecret", { ...api, name: "KEY", value: "own-value" });
  await push({ ".slipway/api/pipeline.yaml": file("api"), ".slipway/web/pipeline.yaml": file("web") });
  const [, web] = [await latest("api"), await latest("web")];
  expect([got("api"), got("web")]).toEqual(["own-value", "shared-value"]);
  await expect(call("limitSecret", { ...api, name: "KEY", limitedTo: [api] })).rejects.toThrow(/needs no limit/);

  await call("stopPromotions", { pipeline: "web", stage: web.stages.at(-1).name });
  await push({ "a.txt": "a" });
  const { warnings } = await call("limitSecret", { name: "KEY", limitedTo: [api, { ...api, pipeline: "worker" }] });
  expect(warnings).toEqual([expect.stringMatching(/^acme\/shop:worker matches no pipeline/)]);
  await call("setSecret", { name: "KEY", value: "rotated-value" });
  await call("resumePromotions", { pipeline: "web", stage: web.stages.at(-1).name });
  expect((await latest("web")).jobs[0].error).toMatch(/KEY in the global scope is limited to others than web/);
  expect([(await latest("api")).status, got("web")]).toEqual(["succeeded", "shared-value"]);
  await expect(call("rerun", { run: (await latest("web")).id })).rejects.toThrow(/limited to others/);

  const text = stringify({ jobs: { leak: { steps: [{ run: "echo ${{ secrets.KEY }}" }] } } });
  await call("saveBlueprint", { project: REPOSITORY, name: "leak", text });
  await expect(call("runBlueprint", { project: REPOSITORY, name: "leak" })).rejects.toThrow(/Missing secret/);
  expect((await call("readAudit", { kind: "secret", name: "api" })).events).toHaveLength(1);
});

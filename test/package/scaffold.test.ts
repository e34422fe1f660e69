import { existsSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { manifest, Project, ROOT } from "./project.js";

// Each test builds on those before it.

let project: Project;
let app: string;
const archive = `slipway-${manifest.version}.tgz`;
const read = (path: string) => readFileSync(join(app, path), "utf8");
const scaffold = (...args: string[]) =>
  project.exec(process.execPath, [join(ROOT, "dist/cli/slipway.js"), "scaffold", ...args]);

function pinTo(version: string) {
  const own = JSON.parse(read("package.json"));
  renameSync(join(app, own.dependencies.slipway.replace("file:", "")), join(app, `vendor/slipway-${version}.tgz`));
  const dependencies = { ...own.dependencies, slipway: `file:vendor/slipway-${version}.tgz`, "aws-cdk-lib": "2.1.0" };
  project.write({ "app/package.json": JSON.stringify({ ...own, scripts: { deploy: "cdk deploy" }, dependencies }) });
}

beforeAll(async () => {
  project = new Project();
  app = join(project.folder, "app");
  await scaffold("app", "--repository", "acme/*");
});
afterAll(() => project?.remove());

it("overwrites nothing, and upgrades only an app that it wrote", async () => {
  await expect(scaffold("app")).rejects.toThrow("already has app.mjs, cdk.json, package.json");
  await expect(scaffold(".", "--upgrade")).rejects.toThrow("has no package.json that `slipway scaffold` wrote");
  expect(await scaffold("app", "--upgrade")).toContain(`already at ${manifest.version}`);
});

it("refuses a repository or a branch that the stack would, and splits lists as the stack does", async () => {
  const refused = scaffold("other", "--repository", "https://github.com/acme/shop", "--branch", "refs/heads/main");
  await expect(refused).rejects.toThrow(/--repository must be owner\/name.*--branch must be a branch's name/s);
  await expect(scaffold("other", "--branch", "")).rejects.toThrow("--branch must be");
  expect(existsSync(join(project.folder, "other"))).toBe(false);
  await scaffold("other", "--repository", "acme/a,acme/b", "--branch", "main, release/*");
  expect(JSON.parse(read("../other/cdk.json")).context).toEqual({
    repositories: ["acme/a", "acme/b"],
    branches: ["main", "release/*"],
  });
});

it("upgrades the pins alone, and never downgrades them", async () => {
  const settings = read("cdk.json");
  pinTo("10.0.0");
  await expect(scaffold("app", "--upgrade")).rejects.toThrow("is at 10.0.0");
  pinTo("0.0.9");
  await scaffold("app", "--upgrade");
  expect(JSON.parse(read("package.json"))).toMatchObject({
    scripts: { deploy: "cdk deploy" },
    dependencies: { slipway: `file:vendor/${archive}`, "aws-cdk-lib": manifest.devDependencies["aws-cdk-lib"] },
  });
  expect([readdirSync(join(app, "vendor")), read("cdk.json")]).toEqual([[archive], settings]);
});

it("writes an app that installs, has the command, and makes the same stack as a clone does", async () => {
  await project.exec("npm", ["install", "--ignore-scripts"], { cwd: app });
  expect(await project.exec(join(app, "node_modules/.bin/slipway"), ["--version"])).toBe(`${manifest.version}\n`);

  const { app: command, context } = JSON.parse(read("cdk.json"));
  async function synthesize(cwd: string, command: string, out: string) {
    const env = {
      CDK_OUTDIR: join(project.root, out),
      CDK_CONTEXT_JSON: JSON.stringify({ ...context, name: "second" }),
    };
    await project.exec("sh", ["-c", command], { cwd, env });
    const json = (file: string) => JSON.parse(readFileSync(join(env.CDK_OUTDIR, file), "utf8"));
    return {
      name: json("manifest.json").artifacts.Slipway.properties.stackName,
      template: json("Slipway.template.json"),
    };
  }
  const own = await synthesize(app, command, "own");
  expect(own).toEqual(await synthesize(ROOT, "node dist/cdk/app.js", "clone"));
  expect([own.name, JSON.stringify(own.template)]).toEqual(["Slipway-second", expect.stringContaining("acme/*")]);
});

it("writes an app that names a bad setting, with no stack trace", async () => {
  const env = { CDK_CONTEXT_JSON: JSON.stringify({ retentionDays: 0 }) };
  await expect(project.exec(process.execPath, ["app.mjs"], { cwd: app, env })).rejects.toThrow(
    /app\.mjs\nSlipway's settings are not valid:\n {2}retentionDays must be [^\n]+\s*$/,
  );
});

import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { manifest, Project, ROOT } from "./project.js";

/** Each gives what to hand to `npm install`. */
const SOURCES: Record<string, (project: Project) => Promise<string>> = {
  async "the tarball"(project) {
    const args = ["pack", "--ignore-scripts", "--silent", "--pack-destination", project.root];
    return join(project.root, (await project.exec("npm", args, { cwd: ROOT })).trim());
  },

  // Of the files as they are now, committed or not.
  async "a git URL"(project) {
    const cwd = join(project.root, "repository");
    const listed = await project.exec("git", ["ls-files", "-z", "-co", "--exclude-standard"], { cwd: ROOT });
    for (const file of listed.split("\0")) {
      if (file !== "" && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(cwd, file));
    }
    const identity = ["-c", "user.name=tester", "-c", "user.email=tester@example.com", "-c", "commit.gpgsign=false"];
    for (const args of [["init"], ["add", "-A"], [...identity, "commit", "-qm", "Copy"]]) {
      await project.exec("git", args, { cwd });
    }
    return `git+${pathToFileURL(cwd)}`;
  },
};

const STEP = `
import { SimpleStep, Step, StepOutputs } from "slipway/sdk";
import * as testing from "slipway/sdk/testing";
import { z } from "zod";

const Params = z.object({ name: z.string() });

@Step({ type: "greet", schema: Params })
class Greet extends SimpleStep<z.infer<typeof Params>> {
  async run({ name }: z.infer<typeof Params>) {
    return StepOutputs.success({ greeting: "Hello, " + name });
  }
}

// @ts-expect-error The types are real, and not \`any\`.
export const missing = StepOutputs.noSuchOutput;

new Greet().run({ name: "Ada" }).then((output) => console.log(JSON.stringify([output, Object.keys(testing)])));
`;

const APP = `import { App } from "aws-cdk-lib";
import { SlipwayStack } from "slipway/cdk";

const app = new App();
new SlipwayStack(app, "Slipway", { repositories: ["acme/*"] });
`;

const WRONG_APP = `${APP}
// @ts-expect-error The types are real, and not \`any\`.
new SlipwayStack(app, "Other", { repositories: 7 });
`;

const TSCONFIG = {
  compilerOptions: { target: "ES2022", module: "NodeNext", strict: true, skipLibCheck: true, types: ["node"] },
};

// Synthesis is slow, so each source tries it from one kind of module.
describe.each([
  ["the tarball", "app.cjs"],
  ["a git URL", "app.mjs"],
])("installed from %s", (source, app) => {
  let project: Project;
  let packagesAtFirst: string[];

  beforeAll(async () => {
    project = new Project();
    await project.exec("npm", ["install", await SOURCES[source]!(project)]);
    packagesAtFirst = readdirSync(join(project.folder, "node_modules")).filter((name) => !name.startsWith("."));
  });
  afterAll(() => project?.remove());

  it("brings only SQLite and Zod with it, and the licences of what is bundled", () => {
    expect(packagesAtFirst).toEqual(["@libsql", "slipway", "zod"]);
    // libsql's own code is bundled, and works only with the native package of its version.
    expect(new Set(Object.values(manifest.optionalDependencies))).toEqual(new Set([manifest.devDependencies.libsql]));
    expect(readdirSync(project.installed)).toEqual(expect.arrayContaining(["LICENSE", "dist"]));
    expect(readdirSync(project.installed)).not.toContain("lib");
    const notices = readFileSync(join(project.installed, "dist/THIRD-PARTY-NOTICES.txt"), "utf8");
    // One from each of the command line, the functions, the runner and the dashboard.
    for (const name of ["commander", "@aws-sdk/client-sqs", "tar", "preact"]) {
      expect(notices).toContain(`\n${name} ${manifest.devDependencies[name]} (`);
    }
    expect(notices).toContain("Permission is hereby granted");
  });

  // The git URL is built anew, in another folder.
  it("has the same CycloneDX list as this build", () => {
    const listIn = (folder: string) => readFileSync(join(folder, "dist/sbom.cdx.json"), "utf8");
    expect(listIn(project.installed)).toBe(listIn(ROOT));
  });

  it("runs what `slipway init` writes", async () => {
    expect(await project.slipway("--version")).toBe(`${manifest.version}\n`);
    await project.slipway("init");
    const { runs } = JSON.parse(await project.slipway("run", "--json"));
    expect(runs).toMatchObject([{ status: "succeeded" }]);
    expect(await project.slipway("logs", runs[0].id)).toContain("Deploying revision 1 to production");
  });

  it("serves its dashboard", async () => {
    const { url, token } = await project.serve();
    const get = (path: string) => fetch(url + path, { headers: { authorization: `Bearer ${token}` } });
    const page = await (await get("/")).text();
    const assets = page.match(/\/assets\/[\w-]+\.(js|css)/g) ?? [];
    expect(assets.length).toBeGreaterThanOrEqual(2);
    for (const asset of assets) {
      const response = await get(asset);
      expect(response.headers.get("content-type")).toMatch(/javascript|css/);
      expect(await response.text()).toBe(readFileSync(join(project.installed, "dist/dashboard", asset), "utf8"));
    }
  });

  describe("with the user's own CDK", () => {
    beforeAll(async () => {
      const own = ["aws-cdk-lib", "constructs", "@types/node"].map(
        (name) => `${name}@${manifest.devDependencies[name]}`,
      );
      await project.exec("npm", ["install", "--ignore-scripts", ...own]);
      project.write({
        "tsconfig.json": JSON.stringify(TSCONFIG),
        ...{ "step.mts": STEP, "step.cts": STEP, "app.mts": APP, "app.cts": APP, "wrong.mts": WRONG_APP },
      });
      await project.exec(join(ROOT, "node_modules/.bin/tsc"), ["-p", "."]);
    });

    it.each(["step.mjs", "step.cjs"])("imports slipway/sdk with types, as %s", async (file) => {
      const [output, helpers] = JSON.parse(await project.exec(process.execPath, [file]));
      expect(JSON.stringify(output)).toContain("Hello, Ada");
      expect(helpers).not.toEqual([]);
    });

    it(`synthesizes an app of five lines, as ${app}`, async () => {
      const out = join(project.root, "cdk.out");
      await project.exec(process.execPath, [app], { env: { CDK_OUTDIR: out } });
      const { Resources } = JSON.parse(readFileSync(join(out, "Slipway.template.json"), "utf8"));
      const functions = Object.values<any>(Resources).filter(({ Properties }) =>
        /^lambdas\//.test(Properties?.Handler),
      );
      expect(functions.length).toBeGreaterThan(0);
      for (const { Properties } of functions) {
        const asset = `asset.${Properties.Code.S3Key.replace(/\.zip$/, "")}`;
        expect(existsSync(join(out, asset, Properties.Handler.replace(/\.handler$/, ".mjs")))).toBe(true);
      }
    });
  });
});

import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { scaffoldRegistry } from "../../lib/cli/registries/scaffold.js";
import { display } from "../../lib/plan/value.js";
import { buildRegistry } from "../../lib/steps/custom/build.js";
import { Bench, packageJson } from "../steps/custom/registries.js";
import { temporaryFolder } from "../support/folders.js";
import { writeFiles } from "../support/git-repository.js";

// Registries as people write them, installed from npm and compiled by their own TypeScript.

const VENDOR = "@devramps/sdk-typescript";
const ONLINE = {};

const npm = (cwd: string, ...args: string[]) => execFileSync("npm", args, { cwd, encoding: "utf8", stdio: "pipe" });

const scripts = (build: string) => ({ "build-step-registry": build, "start-step-registry": "node dist/steps.js" });

const LEGACY_TSCONFIG = {
  compilerOptions: {
    target: "ES2022",
    module: "commonjs",
    outDir: "dist",
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  },
  include: ["src"],
};

const steps = (sdk: string, registration: string) => `
  import { type ApprovalContext, PollingStep, RunOutputSchema, SimpleStep, Step, StepOutputs, StepRegistry } from "${sdk}";
  import { z } from "zod";

  const Params = z.object({ queue: z.string(), limit: z.number().default(10) });
  type Params = z.infer<typeof Params>;

  @Step({ type: "measure", schema: Params })
  class Measure extends SimpleStep<Params> {
    async run(params: Params) {
      const composed = z.object({ result: RunOutputSchema }).safeParse({ result: StepOutputs.success() }).success;
      return StepOutputs.success({ limit: params.limit, composed });
    }
  }

  @Step({ type: "drain", name: "Drain", schema: Params })
  class Drain extends PollingStep<Params, { by?: string }> {
    async prepare() {
      return StepOutputs.approvalRequired();
    }
    async trigger(_params: Params, approval?: ApprovalContext) {
      return StepOutputs.triggered({ by: approval?.approverId });
    }
    async poll(_params: Params, state: { by?: string }) {
      return StepOutputs.success(state);
    }
  }

  // @ts-expect-error The class must take what the schema gives.
  @Step({ type: "mismatched", schema: Params })
  class Mismatched extends SimpleStep<{ queue: number }> {
    async run() {
      return StepOutputs.success();
    }
  }

  StepRegistry.run(${registration});`;

async function expectWorkingSteps(bench: Bench): Promise<void> {
  expect(bench.specs[0]!.paramsJsonSchema).toMatchObject({
    properties: { queue: { type: "string" } },
    required: ["queue"],
  });
  const outputs = async (type: string, assignment = {}) => {
    const { result } = await bench
      .job(type, { queue: "mail" }, { assignment: { inlinePollSeconds: 10, ...assignment } })
      .run();
    return result.outputs ? display({ kind: "map", entries: result.outputs }) : result;
  };
  expect(await outputs("measure")).toEqual({ limit: 10, composed: true });
  expect(await outputs("drain")).toEqual({ status: "approval", context: "" });
  expect(await outputs("drain", { phase: "approved", approverId: "kim" })).toEqual({ by: "kim" });
}

it("builds a registry in the style of the vendor's docs: Zod 3, legacy decorators, classes", async () => {
  const bench = new Bench(temporaryFolder());
  const manifest = {
    scripts: scripts("tsc"),
    dependencies: { [VENDOR]: "^1.0.0", zod: "^3.0.0" },
    devDependencies: { typescript: "~5.4.0" },
  };
  const files = {
    "package.json": JSON.stringify(manifest),
    "tsconfig.json": JSON.stringify(LEGACY_TSCONFIG),
    "src/steps.ts": steps(VENDOR, "[Measure, Drain]"),
    // As the declarations of an AWS client do, in a project that does not list @types/node.
    "src/node.ts": 'export type { Readable } from "node:stream";',
  };
  await bench.build({ files }, { NODE_ENV: "production" });
  await expectWorkingSteps(bench);
});

it("builds one in the style of the vendor's package: Zod 4, instances, a lockfile, a second install", async () => {
  const bench = new Bench(temporaryFolder());
  const dependencies = { [VENDOR]: "^0.1.7", zod: "^4.3.4" };
  const packages = {
    "": { dependencies },
    [`node_modules/${VENDOR}`]: {
      version: "0.1.7",
      integrity: `sha512-${Buffer.alloc(64).toString("base64")}`,
      dependencies: { minimist: "^1.2.8" },
      peerDependencies: { typescript: ">=5.0.0", zod: "^4.3.4" },
    },
    "node_modules/minimist": { version: "1.2.8" },
    "node_modules/typescript": { version: "5.8.3", peer: true, bin: { tsc: "bin/tsc" } },
    "node_modules/zod": { version: "4.3.5" },
  };
  const options = { ...LEGACY_TSCONFIG.compilerOptions, strict: true, declaration: true, esModuleInterop: true };
  const files = {
    "package.json": JSON.stringify({ scripts: scripts("npm install && tsc && npm ls --depth 0"), dependencies }),
    "package-lock.json": JSON.stringify({ lockfileVersion: 3, requires: true, packages }),
    "tsconfig.json": JSON.stringify({ ...LEGACY_TSCONFIG, compilerOptions: options }),
    "src/steps.ts": steps(VENDOR, "[new Measure(), new Drain()]"),
  };
  await bench.build({ files }, ONLINE);
  expect(bench.logged.join("\n")).toMatch(/\$ npm ci[\s\S]*typescript@5\.8\.3[\s\S]*zod@4\.3\.5/);
  await expectWorkingSteps(bench);
});

it("builds an ES module with standard decorators that asks for slipway by version", async () => {
  const bench = new Bench(temporaryFolder());
  const dependencies = { slipway: "^0.1.0", zod: "^4", typescript: "^5" };
  const compilerOptions = {
    target: "ES2022",
    module: "NodeNext",
    outDir: "dist",
    strict: true,
    verbatimModuleSyntax: true,
  };
  const files = {
    "package.json": JSON.stringify({ type: "module", scripts: scripts("tsc"), dependencies }),
    "tsconfig.json": JSON.stringify({ compilerOptions, include: ["src"] }),
    "src/steps.ts": steps("slipway/sdk", "[Measure, new Drain()]"),
  };
  await bench.build({ files }, ONLINE);
  await expectWorkingSteps(bench);
});

it("builds a member of an npm workspace, whose sibling gets our SDK too", async () => {
  const [root, scratch] = [temporaryFolder(), temporaryFolder()];
  writeFiles(root, {
    "package.json": JSON.stringify({ workspaces: ["./packages/*"] }),
    "packages/steps/package.json": packageJson({
      name: "steps",
      dependencies: { "shared-steps": "file:../shared", [VENDOR]: "^1" },
    }),
    "packages/steps/main.js": `require("${VENDOR}").StepRegistry.run(require("shared-steps"));`,
    "packages/shared/package.json": JSON.stringify({
      name: "shared-steps",
      dependencies: { [VENDOR]: "^0.1.7", zod: "^4" },
    }),
    "packages/shared/index.js": `
      const { SimpleStep, Step } = require("${VENDOR}");
      module.exports = [Step({ type: "shared", schema: require("zod").object({}) })(class extends SimpleStep {})];`,
  });
  const exec = async (_npm: string, args: string[], { cwd }: any) => ({
    exitCode: 0,
    stdout: "",
    tail: npm(cwd, ...args),
  });
  const { manifest } = await buildRegistry({ exec, scratch, log() {} }, root, "packages/steps/package.json");
  expect(manifest).toMatchObject({ folder: "packages/steps", steps: [{ declaredType: "shared" }] });
});

it("scaffolds a registry that installs without CDK, passes its tests and builds from its lockfile", async () => {
  const bench = new Bench(temporaryFolder());
  const folder = join(bench.folder, "steps");
  await scaffoldRegistry(folder);
  await expect(scaffoldRegistry(folder)).rejects.toThrow(/already has package.json/);
  npm(folder, "install");
  expect(readFileSync(join(folder, "package-lock.json"), "utf8")).not.toMatch(/aws/);
  expect(npm(folder, "test")).toMatch(/pass 3\n/);

  await bench.build({ steps: {} }, ONLINE);
  expect(bench.logged).toContain("$ npm ci");
  const { result } = await bench.job("greet", { name: "Ada" }).run();
  expect(display(result.outputs.greeting)).toBe("Hello, Ada");
});

import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { Invalid, Refused } from "../../base/errors.js";
import { normaliseName } from "../../plan/resources.js";
import { sdkPackage, VENDOR_SDK } from "../../steps/custom/sdk-package.js";
import { writeFiles } from "../terminal/write-files.js";

export const SDK_PATH = "vendor/slipway-sdk.tgz";

const GREET = `import { SimpleStep, Step, StepOutputs } from "slipway/sdk";
import * as z from "zod";

const Params = z.object({ name: z.string().describe("Whom to greet") });
type Params = z.infer<typeof Params>;

@Step({ type: "greet", name: "Greet", schema: Params })
export class Greet extends SimpleStep<Params> {
  async run({ name }: Params) {
    this.logger.info("Greeting", { name });
    return StepOutputs.success({ greeting: \`Hello, \${name}\` });
  }
}
`;

const COUNTDOWN = `import { type ApprovalContext, PollingStep, Step, StepOutputs } from "slipway/sdk";
import * as z from "zod";

const Params = z.object({ from: z.number().int().min(1).default(3) });
type Params = z.infer<typeof Params>;

// Each call may be a new process, so all that a poll needs is in the state.
type State = { left: number };

@Step({ type: "countdown", name: "Countdown", schema: Params })
export class Countdown extends PollingStep<Params, State> {
  async prepare({ from }: Params) {
    return StepOutputs.approvalRequired({ context: \`Count down from \${from}?\` });
  }

  async trigger({ from }: Params, approval?: ApprovalContext) {
    this.logger.info("Starting", { approvedBy: approval?.approverId });
    return StepOutputs.triggered({ left: from });
  }

  async poll({ from }: Params, { left }: State) {
    if (left === 0) return StepOutputs.success({ counted: from });
    this.logger.info("Counting", { left });
    return StepOutputs.pollAgain({ left: left - 1 }, 1000);
  }
}
`;

const INDEX = `import { StepRegistry } from "slipway/sdk";
import { Countdown } from "./countdown.js";
import { Greet } from "./greet.js";

StepRegistry.run([Greet, Countdown]);
`;

const TEST = `import assert from "node:assert/strict";
import { test } from "node:test";
import { runStep } from "slipway/sdk/testing";
import { Countdown } from "./countdown.js";
import { Greet } from "./greet.js";

test("greets by name", async () => {
  const run = await runStep(Greet, { name: "Ada" });
  assert.deepEqual(run.outputs, { greeting: "Hello, Ada" });
});

test("counts down once approved", async () => {
  const run = await runStep(Countdown, { from: 2 });
  assert.equal(run.approvalRequest?.context, "Count down from 2?");
  assert.deepEqual(run.delays, [1000, 1000]);
  assert.deepEqual(run.outputs, { counted: 2 });
});

test("does not count when rejected", async () => {
  const run = await runStep(Countdown, {}, { approve: false });
  assert.equal(run.status, "FAILED");
  assert.deepEqual(run.states, []);
});
`;

function jsonFile(content: object): string {
  return `${JSON.stringify(content, null, 2)}\n`;
}

/** Gives a registry its own copy of the SDK, for editors and unit tests. A build replaces it. */
export async function vendorSdk(folder: string): Promise<{ files: string[]; name: string }> {
  const manifest = await readFile(join(folder, "package.json"), "utf8").catch(() => {
    throw new Invalid(`There is no package.json in ${folder}`);
  });
  const name = manifest.includes(`"${VENDOR_SDK}"`) ? VENDOR_SDK : "slipway";
  return { files: await writeFiles(folder, { [SDK_PATH]: await sdkPackage() }), name };
}

/** Writes a new registry, and gives the paths of its files. It overwrites nothing. */
export async function scaffoldRegistry(folder: string): Promise<string[]> {
  const files = {
    "package.json": jsonFile({
      name: normaliseName(basename(folder)) || "steps",
      private: true,
      scripts: {
        "build-step-registry": "tsc",
        "start-step-registry": "node --enable-source-maps dist/index.js",
        test: "tsc && node --test dist/*.test.js",
      },
      dependencies: { slipway: `file:${SDK_PATH}`, zod: "^4.3.0" },
      devDependencies: { "@types/node": "^20.0.0", typescript: "^5.9.0" },
    }),
    "tsconfig.json": jsonFile({
      compilerOptions: {
        target: "ES2022",
        module: "NodeNext",
        rootDir: "src",
        outDir: "dist",
        types: ["node"],
        strict: true,
        skipLibCheck: true,
        sourceMap: true,
      },
      include: ["src"],
    }),
    ".gitignore": "node_modules/\ndist/\n",
    "src/index.ts": INDEX,
    "src/greet.ts": GREET,
    "src/countdown.ts": COUNTDOWN,
    "src/steps.test.ts": TEST,
    [SDK_PATH]: await sdkPackage(),
  };
  const present = Object.keys(files).filter((path) => existsSync(join(folder, path)));
  if (present.length > 0) throw new Refused(`${folder} already has ${present.join(", ")}. Choose a new folder.`);
  return writeFiles(folder, files);
}

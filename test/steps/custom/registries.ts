import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { buildSync } from "esbuild";
import { buildLocalRegistries } from "../../../lib/cli/launch/local-registry.js";
import { localBlobs } from "../../../lib/local/blobs.js";
import type { CustomStepSpec } from "../../../lib/plan/catalog.js";
import { type JobOptions, stepWork, TestJob } from "../../runner/harness.js";
import { type Files, writeFiles } from "../../support/git-repository.js";

export function packageJson(rest: object = {}, build = "true"): string {
  return JSON.stringify({ scripts: { "build-step-registry": build, "start-step-registry": "node main.js" }, ...rest });
}

/** A registry with no SDK. `body` handles a call, with `request`, `answer(result)` and `log(entry)` in scope. */
export function wireRegistry(
  types: string[],
  body = 'answer({ status: "SUCCESS" });',
  jsonSchema: object = { type: "object" },
): Files {
  const metadata = types.map((stepType) => ({ stepType, jsonSchema }));
  return {
    "package.json": packageJson(),
    "main.js": `
      const fs = require("node:fs");
      const flag = (name) => process.argv[process.argv.indexOf("--" + name) + 1];
      const request = JSON.parse(flag("input"));
      const answer = (result) => fs.writeFileSync(flag("output"), JSON.stringify(result));
      const log = (entry) => fs.appendFileSync(flag("log-dir") + "/" + flag("execution-id") + ".jsonl", JSON.stringify(entry) + "\\n");
      if (request.job === "SYNTHESIZE-METADATA") answer({ status: "SUCCESS", data: { metadata: ${JSON.stringify(metadata)} } });
      else { ${body} }`,
  };
}

/** The real Zod as one file, so that a registry can depend on `file:zod` and install with no network. */
export function zodPackage(name: "zod" | "zod3"): Files {
  const entry = createRequire(import.meta.url).resolve(name);
  const { version } = JSON.parse(readFileSync(join(dirname(entry), "package.json"), "utf8"));
  const { outputFiles } = buildSync({ entryPoints: [entry], bundle: true, platform: "node", write: false });
  return { "zod/package.json": JSON.stringify({ name: "zod", version }), "zod/index.js": outputFiles[0]!.text };
}

/** One machine's state, and the registries that have been built into it. */
export class Bench {
  readonly home: string;
  readonly logged: string[] = [];
  specs: CustomStepSpec[] = [];

  constructor(readonly folder: string) {
    this.home = join(folder, "home");
  }

  /** Writes each registry to a folder of its name, and builds them all. */
  async build(registries: Record<string, Files>, env: NodeJS.ProcessEnv = { npm_config_offline: "true" }) {
    for (const [name, files] of Object.entries(registries)) writeFiles(join(this.folder, name), files);
    this.specs = await buildLocalRegistries({
      folders: Object.keys(registries).map((name) => join(this.folder, name)),
      home: this.home,
      blobs: localBlobs(join(this.home, "blobs")),
      env: { ...process.env, ...env },
      log: (line) => this.logged.push(line),
    });
    return this.specs;
  }

  job(declaredType: string, params: Record<string, any> = {}, options: JobOptions = {}): TestJob {
    const registry = this.specs.find(({ pin }) => pin.declaredType === declaredType)!.pin;
    return new TestJob(stepWork(`CUSTOM:${declaredType.toUpperCase()}`, params, { registry }), {
      ...options,
      blobFolder: join(this.home, "blobs"),
      machine: { cacheFolder: join(this.home, "cache"), ...options.machine },
    });
  }
}

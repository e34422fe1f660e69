import { execFile } from "node:child_process";
import { cp, mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { create } from "tar";
import { bundle } from "../bundle.mjs";

const OUT = "dist/sdk";
const ARCHIVE = `${OUT}/sdk.tgz`;
const ENTRIES = ["index", "testing"];

async function emitTypes(scratch) {
  const project = {
    extends: resolve("tsconfig.json"),
    compilerOptions: {
      noEmit: false,
      declaration: true,
      emitDeclarationOnly: true,
      rootDir: resolve("lib"),
      outDir: join(scratch, "types"),
      typeRoots: [resolve("node_modules/@types")],
    },
    include: ENTRIES.map((entry) => resolve(`lib/sdk/${entry}.ts`)),
  };
  await writeFile(join(scratch, "tsconfig.json"), JSON.stringify(project));
  await promisify(execFile)(process.execPath, ["node_modules/typescript/bin/tsc", "-p", scratch]).catch((error) => {
    throw new Error(`The SDK does not compile:\n${error.stdout}`);
  });
  await cp(join(scratch, "types/sdk"), OUT, { recursive: true });
}

// The ES modules wrap the CommonJS ones, so that a registry that mixes the two has one `BaseStep`.
async function emitCode() {
  await bundle({
    entryPoints: ENTRIES.map((entry) => `lib/sdk/${entry}.ts`),
    outdir: OUT,
    platform: "node",
    target: "node18",
    format: "cjs",
    external: ["zod"],
  });
  await writeFile(`${OUT}/package.json`, '{ "type": "commonjs" }\n');
  for (const entry of ENTRIES) {
    const names = Object.keys(createRequire(import.meta.url)(resolve(OUT, `${entry}.js`))).join(", ");
    await writeFile(`${OUT}/${entry}.mjs`, `export { ${names} } from "./${entry}.js";\n`);
    await writeFile(`${OUT}/${entry}.d.mts`, `export * from "./${entry}.js";\n`);
  }
}

/** The SDK alone as an npm package, which stands in for `slipway` and for the vendor's SDK in a registry. */
async function pack(scratch) {
  const { version, license, exports } = JSON.parse(await readFile("package.json", "utf8"));
  const moved = (subpath) => JSON.parse(JSON.stringify(exports[subpath]).replaceAll("./dist/", "./"));
  const manifest = {
    name: "slipway",
    version,
    description: "The SDK for Slipway's custom steps",
    license,
    main: "sdk/index.js",
    types: "sdk/index.d.ts",
    exports: {
      ".": moved("./sdk"),
      "./sdk": moved("./sdk"),
      "./sdk/testing": moved("./sdk/testing"),
      "./package.json": "./package.json",
    },
    peerDependencies: { zod: ">=3" },
  };
  const folder = join(scratch, "package");
  await cp(OUT, join(folder, "sdk"), { recursive: true, filter: (file) => !file.endsWith(".tgz") });
  await cp("LICENSE", join(folder, "LICENSE"));
  await writeFile(join(folder, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  // The archive must be reproducible, because it is part of a local registry's cache key.
  const files = [
    "package.json",
    "LICENSE",
    ...(await readdir(join(folder, "sdk"))).sort().map((file) => `sdk/${file}`),
  ];
  await create({ file: ARCHIVE, cwd: folder, prefix: "package", gzip: true, portable: true, noMtime: true }, files);
}

async function buildOnce() {
  const scratch = await mkdtemp(join(tmpdir(), "slipway-sdk-"));
  try {
    await emitCode();
    await emitTypes(scratch);
    await pack(scratch);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

let built;

export default function buildSdk() {
  built ??= buildOnce();
  return built;
}

/** esbuild's `define` for a bundle that builds registries where this package is not installed. */
export async function sdkDefine() {
  await buildSdk();
  return { BUNDLED_SDK: JSON.stringify(await readFile(ARCHIVE, "base64")) };
}

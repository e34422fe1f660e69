import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { bundleForNode } from "../bundle.mjs";

// These two functions are bundled alone, to keep them small. The others share one package.
const STANDALONE = ["webhook", "step"];

// zod's `z` object holds its messages in some fifty languages, a quarter of the webhook's size. Slipway speaks English.
const englishZod = {
  name: "english-zod",
  setup(build) {
    build.onLoad({ filter: /zod.v4.locales.index\.js$/ }, () => ({
      contents: 'export { default as en } from "./en.js";',
    }));
  },
};

function bundle(folder, names) {
  return bundleForNode({
    entryPoints: names.map((name) => `lambdas/${name}.ts`),
    outdir: `dist/lambdas/${folder}`,
    outExtension: { ".js": ".mjs" },
    splitting: true,
    // Identifiers are not minified, so that stack traces stay readable.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 500,
    legalComments: "linked",
    plugins: [englishZod],
    write: false,
  });
}

export default async function buildLambdas() {
  const names = readdirSync("lambdas").map((file) => file.replace(/\.ts$/, ""));
  const shared = names.filter((name) => !STANDALONE.includes(name));
  const built = await Promise.all([...STANDALONE.map((name) => bundle(name, [name])), bundle("control", shared)]);
  // Remove the old output last, so that a failed build leaves it in place.
  rmSync("dist/lambdas", { recursive: true, force: true });
  for (const { path, contents } of built.flatMap(({ outputFiles }) => outputFiles)) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, contents);
  }
}

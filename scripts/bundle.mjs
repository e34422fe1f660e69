import { build } from "esbuild";

/** What has gone into each bundle in this process, for the licence notices and the CycloneDX list. */
export const metafiles = [];

// tar's main entry has five other packages compiled in, at versions that it does not name.
const alias = { tar: "tar/raw" };

/** All that Slipway ships is bundled through here. */
export async function bundle(options) {
  const result = await build({
    bundle: true,
    logLevel: "warning",
    ...options,
    alias: { ...alias, ...options.alias },
    metafile: true,
  });
  metafiles.push(result.metafile);
  return result;
}

/** Bundles for Node as an ES module. CommonJS dependencies need a real `require` there. */
export function bundleForNode(options) {
  return bundle({
    platform: "node",
    target: "node20",
    format: "esm",
    mainFields: ["module", "main"],
    banner: {
      js: 'import { createRequire as __createRequire } from "node:module"; const require = __createRequire(import.meta.url);',
    },
    ...options,
  });
}

import { readFileSync } from "node:fs";
import { join } from "node:path";

const PERMISSIVE = new Set(["0BSD", "Apache-2.0", "BlueOak-1.0.0", "BSD-2-Clause", "BSD-3-Clause", "ISC", "MIT"]);
const PACKAGE_FOLDER = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/;
/** dagre is published with graphlib inside, at the version that it pins, so esbuild never sees graphlib's files. */
const INLINED = { "node_modules/@dagrejs/dagre": ["node_modules/@dagrejs/graphlib"] };

/** The packages with code in the outputs of these esbuild metafiles. `bundles` are the folders of `dist` that hold it. */
export function bundledPackages(metafiles) {
  const bundlesByFolder = new Map();
  for (const [output, { inputs }] of metafiles.flatMap(({ outputs }) => Object.entries(outputs))) {
    const bundle = output.split("/", 2).join("/");
    const folders = Object.entries(inputs)
      .flatMap(([file, { bytesInOutput }]) => (bytesInOutput > 0 && PACKAGE_FOLDER.exec(file)?.[0]) || [])
      .flatMap((folder) => [folder, ...(INLINED[folder] ?? [])]);
    for (const folder of folders) bundlesByFolder.set(folder, (bundlesByFolder.get(folder) ?? new Set()).add(bundle));
  }
  return [...bundlesByFolder.keys()].sort().map((folder) => {
    const { name, version, license, author } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    if (!PERMISSIVE.has(license))
      throw new Error(`${name} cannot be bundled: its licence is ${JSON.stringify(license)}`);
    return { folder, name, version, license, author, bundles: [...bundlesByFolder.get(folder)] };
  });
}

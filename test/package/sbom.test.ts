import { readdirSync, readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join } from "node:path";
import { Version } from "@cyclonedx/cyclonedx-library/Spec";
import { JsonStrictValidator } from "@cyclonedx/cyclonedx-library/Validation";
import { expect, it } from "vitest";
import { manifest, ROOT } from "./project.js";

// The list is made from esbuild's metafiles. These tests use other evidence: the lockfile, the source and the bundles.

interface Component {
  group?: string;
  name: string;
  version: string;
  purl: string;
  licenses: { license: { id: string } }[];
  evidence: { occurrences: { location: string }[] };
}

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");
const text = read("dist/sbom.cdx.json");
const components: Component[] = JSON.parse(text).components;
const nameOf = ({ group, name }: Component) => (group ? `${group}/${name}` : name);
const listedIn = (bundle: string) =>
  components.filter(({ evidence }) => evidence.occurrences.some(({ location }) => location === bundle)).map(nameOf);

function codeIn(folder: string): string {
  const files = readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" });
  return files.flatMap((file) => (/\.(m?js|tsx?)$/.test(file) ? read(join(folder, file)) : [])).join("\n");
}

const namesIn = (code: string, pattern: RegExp) => [
  ...new Set([...code.matchAll(pattern)].map(([, name = ""]) => name)),
];

it("is valid CycloneDX, and names no host and no folder of this machine", async () => {
  expect(await new JsonStrictValidator(Version.v1dot5).validate(text)).toBeNull();
  expect(text).not.toMatch(/:\/\/|node_modules|"\//);
  expect(new Set(components.map(({ purl }) => purl)).size).toBe(components.length);
});

it("gives each package the version and the licence that the lockfile has", () => {
  const { packages } = JSON.parse(read("package-lock.json"));
  const locked = Object.entries<{ version: string; license?: string }>(packages).map(
    ([folder, { version, license }]) => `pkg:npm/${folder.split("node_modules/").at(-1)}@${version} ${license}`,
  );
  for (const component of components) {
    const purl = decodeURIComponent(component.purl);
    expect(purl).toBe(`pkg:npm/${nameOf(component)}@${component.version}`);
    expect(locked).toContain(`${purl} ${component.licenses[0]?.license.id}`);
  }
});

it("has each library that the source imports, and no tool that only builds or tests", () => {
  const source = ["bin", "lambdas", "lib"].map(codeIn).join("\n");
  const values = source.replace(/^import type [^;]+;/gm, "");
  const imported = namesIn(values, /(?:^(?:import .*|\}) from |import\()"((?:@[\w-]+\/)?\w[\w.-]*)[/"]/gm).filter(
    (name) => !isBuiltin(name) && name in { ...manifest.dependencies, ...manifest.devDependencies },
  );
  const listed = components.map(nameOf);
  expect(imported.filter((name) => !listed.includes(name)).sort()).toEqual(Object.keys(manifest.peerDependencies));
  expect(listed.filter((name) => /^(esbuild|typescript|vitest|oidc-provider|aws-cdk)/.test(name))).toEqual([]);
});

it.each(["dist/cli", "dist/lambdas"])("has each package whose files %s names", (bundle) => {
  // esbuild labels each CommonJS module with its path.
  const named = namesIn(codeIn(bundle), /node_modules\/((?:@[\w-]+\/)?[\w.-]+)\/(?![^"]*node_modules)[^"\s]+"\(/g);
  expect(named.length).toBeGreaterThan(5);
  expect(listedIn(bundle)).toEqual(expect.arrayContaining(named));
});

it.each([
  ["commander", "commander.unknownOption"],
  ["oauth4webapi", "OAUTH_RESPONSE_IS_NOT_CONFORM"],
  ["@aws-sdk/client-sqs", "AmazonSQS"],
  ["@codemirror/view", "cm-scroller"],
  ["minizlib", "zlib binding closed"],
  ["@dagrejs/graphlib", "Cannot set parent in a non-compound graph"],
])("places %s in just the bundles that hold its text %j", (name, mark) => {
  const bundles = ["cdk", "cli", "dashboard", "lambdas", "runner", "sdk"].map((folder) => `dist/${folder}`);
  const holding = bundles.filter((bundle) => codeIn(bundle).includes(mark));
  expect(holding).not.toEqual([]);
  expect(bundles.filter((bundle) => listedIn(bundle).includes(name))).toEqual(holding);
});

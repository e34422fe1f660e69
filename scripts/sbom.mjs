import { readFileSync } from "node:fs";

function component(type, { name, version, license }) {
  const purl = `pkg:npm/${name.replace("@", "%40")}@${encodeURIComponent(version)}`;
  const [, group, shortName] = /^(?:(@[^/]+)\/)?(.+)$/.exec(name);
  return { type, "bom-ref": purl, group, name: shortName, version, purl, licenses: [{ license: { id: license } }] };
}

/** A CycloneDX list of the bundled packages. It has no time and no serial number, so each build gives the same bytes. */
export function sbomFor(packages) {
  const slipway = component("application", JSON.parse(readFileSync("package.json", "utf8")));
  // npm can install one version of a package in several folders.
  const byPurl = new Map();
  for (const bundled of packages) {
    const library = component("library", bundled);
    byPurl.set(library.purl, { library, bundles: [...bundled.bundles, ...(byPurl.get(library.purl)?.bundles ?? [])] });
  }
  const purls = [...byPurl.keys()].sort();
  const components = purls.map((purl) => {
    const { library, bundles } = byPurl.get(purl);
    return { ...library, evidence: { occurrences: [...new Set(bundles)].sort().map((location) => ({ location })) } };
  });
  const sbom = {
    bomFormat: "CycloneDX",
    specVersion: "1.5",
    version: 1,
    metadata: { component: slipway },
    components,
    dependencies: [{ ref: slipway.purl, dependsOn: purls }],
  };
  return `${JSON.stringify(sbom, null, 2)}\n`;
}

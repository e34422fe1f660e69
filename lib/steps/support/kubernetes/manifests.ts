import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { isMap, isScalar, isSeq, parseAllDocuments } from "yaml";
import { UserError } from "../../../base/errors.js";
import { chooseContainers } from "../containers.js";

export interface ImageChange {
  /** Without one, the manifests must have a single deployment. */
  deployment?: string;
  container?: string;
  image: string;
}

/** The text of a manifest, or of a folder's manifests in the order of their names, as one YAML stream. */
export async function readManifests(path: string, shown: string): Promise<string> {
  const found = await stat(path).catch(() => undefined);
  const names = found?.isDirectory() ? await readdir(path, { recursive: true }) : [];
  const files = found?.isFile()
    ? [path]
    : names
        .filter((name) => /\.(ya?ml|json)$/.test(name))
        .sort()
        .map((name) => join(path, name));
  if (files.length === 0)
    throw new UserError(`There are no manifests (.yaml, .yml or .json) at ${shown} in this revision`);
  const texts = await Promise.all(files.map((file) => readFile(file, "utf8")));
  // kubectl takes a stream that starts with a brace for JSON throughout.
  return texts.map((text) => `---\n${text.replace(/^\uFEFF/, "")}\n`).join("");
}

/**
 * Puts the image into the deployment's manifest, so that the placeholder never rolls out. Edits the text in place,
 * because reprinting the YAML could change its meaning. Returns undefined if the deployment is not in the manifests.
 */
export function withImage(manifests: string, change: ImageChange): string | undefined {
  const deployments = parseAllDocuments(manifests)
    .filter((document) => document.get("kind") === "Deployment")
    .map((document) => ({ document, name: String(document.getIn(["metadata", "name"])) }));
  const [target, ...others] = deployments.filter(({ name }) => name === (change.deployment ?? name));
  if (change.deployment === undefined && (!target || others.length > 0)) {
    const names = deployments.map(({ name }) => name).join(", ") || "none";
    throw new UserError(`Set deployment_name to say which deployment gets the image. The manifests have: ${names}`);
  }
  if (!target) return undefined;

  const list = target.document.getIn(["spec", "template", "spec", "containers"]);
  const containers = (isSeq(list) ? list.items : []).filter(isMap).map((container) => {
    const node = container.get("image", true);
    return {
      name: String(container.get("name")),
      image: String(container.get("image")),
      range: isScalar(node) ? node.range : undefined,
    };
  });
  const owner = `The deployment ${target.name}`;
  let text = manifests;
  for (const { name, range } of chooseContainers(containers, {
    owner,
    name: change.container,
    image: change.image,
  }).toReversed()) {
    if (!range) throw new UserError(`${owner} needs an image for ${name} in its manifest. Any placeholder will do.`);
    const lineEnd = text[range[1] - 1] === "\n" ? "\n" : "";
    text = text.slice(0, range[0]) + JSON.stringify(change.image) + lineEnd + text.slice(range[1]);
  }
  return text;
}

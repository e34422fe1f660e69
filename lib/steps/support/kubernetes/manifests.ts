import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { type Document, isAlias, isMap, isScalar, isSeq, parseAllDocuments } from "yaml";
import { UserError } from "../../../base/errors.js";
import { type Container, chooseContainers, repositoryOf } from "../containers.js";
import type { ObjectName } from "./why-stuck.js";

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

/** The documents that others need in place first: namespaces, and the definitions of custom kinds. "" for none. */
export function foundationsOf(manifests: string): string {
  return parseAllDocuments(manifests)
    .filter((document) => ["Namespace", "CustomResourceDefinition"].includes(String(document.get("kind"))))
    .map(({ range }) => `---\n${manifests.slice(range[0], range[2])}\n`)
    .join("");
}

export function objectsIn(manifests: string, defaultNamespace: string): ObjectName[] {
  return parseAllDocuments(manifests).map((document) => ({
    kind: String(document.get("kind")),
    name: String(document.getIn(["metadata", "name"])),
    namespace: String(document.getIn(["metadata", "namespace"]) || defaultNamespace),
  }));
}

/**
 * The containers of a pod that get the image. An init container, such as a migration, follows the one whose image it
 * shares. Unless a container is named, so does one in the new image's repository.
 */
export function containersToChange<C extends Container>(
  { containers, initContainers }: { containers: C[]; initContainers: C[] },
  deployment: string,
  { container: name, image }: ImageChange,
): C[] {
  const owner = `The deployment ${deployment}`;
  const chosen = chooseContainers(name === undefined ? containers : [...containers, ...initContainers], {
    owner,
    name,
    image,
  });
  const follows = (init: C) =>
    chosen.some((one) => one.image === init.image) ||
    (name === undefined && repositoryOf(init.image ?? "") === repositoryOf(image));
  return [...new Set([...chosen, ...initContainers.filter(follows)])];
}

function containersAt(deployment: Document, field: string) {
  const list = deployment.getIn(["spec", "template", "spec", field]);
  return (isSeq(list) ? list.items : []).filter(isMap).map((container) => {
    const node: unknown = container.get("image", true);
    const written = isAlias(node) ? node.resolve(deployment) : node;
    return {
      name: String(container.get("name")),
      image: isScalar(written) ? String(written.value) : undefined,
      range: isScalar(node) || isAlias(node) ? node.range : undefined,
    };
  });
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

  const pod = {
    containers: containersAt(target.document, "containers"),
    initContainers: containersAt(target.document, "initContainers"),
  };
  const ranges = containersToChange(pod, target.name, change).map(({ name, range }) => {
    if (range) return range;
    throw new UserError(
      `The deployment ${target.name} needs an image for ${name} in its manifest. Any placeholder will do.`,
    );
  });
  let text = manifests;
  for (const range of ranges.sort((a, b) => b[0] - a[0])) {
    const lineEnd = text[range[1] - 1] === "\n" ? "\n" : "";
    text = text.slice(0, range[0]) + JSON.stringify(change.image) + lineEnd + text.slice(range[1]);
  }
  return text;
}

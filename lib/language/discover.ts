import { problem } from "../base/errors.js";
import { normaliseName } from "../plan/resources.js";
import type { SourceTree } from "../plan/source-tree.js";
import type { Discovered } from "./types.js";
import { quote } from "./wording.js";

export { decodeText } from "./yaml/text.js";

type Format = Discovered["format"];

const PLACES: [folder: string, format: Format][] = [
  [".devramps", "pipeline"],
  [".slipway", "pipeline"],
  [".slipway", "blueprint"],
];

async function fileIn(tree: SourceTree, folder: string, slug: string, format: Format): Promise<Discovered[]> {
  const spellings = ["yaml", "yml"].map((extension) => `${folder}/${slug}/${format}.${extension}`);
  const kinds = await Promise.all(spellings.map((path) => tree.kind(path)));
  const [path, other] = spellings.filter((_path, index) => kinds[index] === "file");
  if (!path) return [];
  const messages: string[] = [];
  if (other) messages.push(`Both ${path} and ${other} exist. Keep one.`);
  if (!/^[A-Za-z0-9][A-Za-z0-9_-]*$/.test(slug)) {
    messages.push(
      `The folder's name ${quote(slug)} is not a valid slug. Use letters, digits, "-" and "_", and start with a letter or digit.`,
    );
  }
  return [{ format, slug, path, diagnostics: messages.map((message) => problem("discovery", message, path)) }];
}

/** Finds a repository's pipelines and blueprints, in the order of their slugs. */
export async function discover(tree: SourceTree): Promise<Discovered[]> {
  const places = await Promise.all(
    PLACES.map(async ([folder, format]) =>
      Promise.all((await tree.list(folder)).map((slug) => fileIn(tree, folder, slug, format))),
    ),
  );
  const files = places.flat(2).sort((a, b) => (a.slug < b.slug ? -1 : Number(a.slug > b.slug)));
  const owners = new Map<string, Discovered>();
  for (const file of files) {
    // Pipelines name AWS resources after their normalised slug.
    const name = `${file.format} ${normaliseName(file.slug)}`;
    const owner = owners.get(name);
    if (!owner) {
      owners.set(name, file);
      continue;
    }
    const message = `The slugs of ${owner.path} and ${file.path} both become ${quote(normaliseName(file.slug))}. Rename the one that has never been deployed: the other's Terraform state is kept under its name.`;
    for (const { diagnostics, path } of [owner, file]) diagnostics.push(problem("discovery", message, path));
  }
  return files;
}

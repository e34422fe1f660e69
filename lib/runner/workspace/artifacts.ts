import { createReadStream, type Stats } from "node:fs";
import { lstat, readdir, readlink, realpath, stat } from "node:fs/promises";
import { dirname, isAbsolute, posix, relative, resolve } from "node:path";
import { buffer } from "node:stream/consumers";
import { deflateRawSync } from "node:zlib";
import { UserError } from "../../base/errors.js";
import { globBase, globMatcher } from "../../base/glob.js";
import { fromRaw, onDisk, toRaw } from "../../base/raw-path.js";
import { packArchive } from "../../step-kit/archive/pack.js";
import { isInside } from "../../step-kit/paths.js";
import { MAX_ARTIFACT_ENTRIES, MAX_FILE_BYTES } from "../../step-kit/protocol.js";
import { tooLarge } from "../transport/blob-transfer.js";

const SAMPLE_BYTES = 32 * 1024;
const MAX_LINKS = 40;

/** An artifact's entries, by raw path in the workspace. A link has its target as a relative raw path. */
export type Selection = Map<string, { size: number; target?: string }>;

/**
 * What the globs match, with everything under a matched folder. A glob that starts with `!` leaves files out. Errors
 * call the selection by `noun`. The pipes, sockets and devices among the matches, which cannot be kept, go to `special`.
 */
export async function selectArtifact(
  workspace: string,
  globs: string[],
  noun = "artifact",
  special = new Set<string>(),
): Promise<Selection> {
  const root = await realpath(workspace);
  const wanted = globs.filter((glob) => !glob.startsWith("!")).map(normalise);
  const unwanted = globs.filter((glob) => glob.startsWith("!")).map((glob) => normalise(glob.slice(1)));
  const isExcluded = globMatcher(unwanted);
  const selection: Selection = new Map();
  let total = 0;

  const add = async (path: string, found: Stats): Promise<void> => {
    if (selection.has(path)) return;
    if (!(found.isFile() || found.isDirectory() || found.isSymbolicLink())) return void special.add(fromRaw(path));
    const size = found.isFile() ? found.size : 0;
    selection.set(path, { size, target: found.isSymbolicLink() ? await innerTarget(root, path, noun) : undefined });
    total += size;
    if (total > MAX_FILE_BYTES) throw tooLarge(`What the ${noun}'s paths match`, total);
    if (selection.size > MAX_ARTIFACT_ENTRIES) {
      throw new UserError(`The ${noun}'s paths match more than the limit of ${MAX_ARTIFACT_ENTRIES} files`);
    }
  };

  for (const glob of wanted) {
    // A name such as `report[1].txt` means itself if there is such a file.
    const isLiteral = (await lstat(`${root}/${glob}`).catch(() => undefined)) !== undefined;
    const base = toRaw(isLiteral ? glob : globBase(glob) || ".");
    const matches = globMatcher([glob]);
    const deepest = isLiteral || /\*\*|[{|]/.test(glob) ? Number.POSITIVE_INFINITY : glob.split("/").length;
    const visit = async (path: string, inMatch: boolean): Promise<void> => {
      if (path !== "." && isExcluded(fromRaw(path))) return;
      // The workspace's .git folder points at objects on this machine, so it is useless elsewhere.
      if (path === ".git" && !base.startsWith(".git")) return;
      const file = onDisk(root, path);
      const found = await lstat(file).catch((error: unknown) => (path === base ? undefined : Promise.reject(error)));
      if (!found) return;
      const isWayIn = path === base && !isLiteral;
      const matched = inMatch || (!isWayIn && matches(fromRaw(path)));
      if (matched && path !== ".") await add(path, found);
      const isFolder = isWayIn ? (await stat(file).catch(() => found)).isDirectory() : found.isDirectory();
      if (!isFolder || (!matched && path !== "." && path.split("/").length >= deepest)) return;
      for (const name of (await readdir(file, "latin1")).sort()) await visit(posix.join(path, name), matched);
    };
    const way = await realpath(onDisk(root, isLiteral ? dirname(base) : base)).catch(() => root);
    if (!isInside(root, way)) throw new UserError(`The ${noun} path ${glob} follows a link out of the workspace`);
    await visit(base, isLiteral);
  }
  // What was reached through a link to a folder is kept as a real folder.
  for (const path of [...selection.keys()]) {
    for (let above = dirname(path); above !== "."; above = dirname(above)) {
      if (selection.get(above)?.target !== undefined) selection.delete(above);
    }
  }
  return selection;
}

function normalise(glob: string): string {
  const path = posix.normalize(glob).replace(/(?<=.)\/$/, "");
  if (isAbsolute(path) || path.split("/").includes("..")) {
    throw new UserError(`The artifact path ${glob} leaves the workspace`);
  }
  return path;
}

/** The target as it is written, if that stays inside wherever the artifact is unpacked; else the direct way there. */
async function innerTarget(root: string, path: string, noun: string): Promise<string> {
  const [link, rawRoot] = [onDisk(root, path), toRaw(root)];
  const written = await readlink(link, "latin1");
  const folder = resolve(rawRoot, dirname(path));
  const named = resolve(folder, written);
  if (!isInside(rawRoot, named) || !isInside(rawRoot, await realpath(link, "latin1").catch(() => named))) {
    throw new UserError(
      fromRaw(`The ${noun} holds the link ${path}, whose target ${written} is outside the workspace`),
    );
  }
  const isPortable = !isAbsolute(written) && !posix.join(dirname(path), written).startsWith("../");
  return isPortable ? written : relative(folder, named) || ".";
}

/** The links that will lead nowhere in the unpacked artifact, as its paths leave their targets out. */
export function brokenLinks(selection: Selection): string[] {
  const present = new Set(["."]);
  for (const path of selection.keys())
    for (let part = path; !present.has(part); part = dirname(part)) present.add(part);
  const leadsSomewhere = (link: string): boolean => {
    const ahead = link.split("/");
    let [here, links] = [".", 0];
    for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
      const next = posix.join(here, name);
      const target = selection.get(next)?.target;
      if (!present.has(next) || (target !== undefined && ++links > MAX_LINKS)) return false;
      if (target === undefined) here = next;
      else ahead.unshift(...target.split("/"));
    }
    return true;
  };
  return [...selection].flatMap(([path, { target }]) =>
    target === undefined || leadsSomewhere(path) ? [] : fromRaw(path),
  );
}

/** Many artifacts are one large archive. Compressing that again would take ten times as long and save nothing. */
async function isMostlyCompressed(workspace: string, selection: Selection): Promise<boolean> {
  const total = [...selection.values()].reduce((sum, { size }) => sum + size, 0);
  const [path, entry] = [...selection].find(([, { size }]) => size > total * 0.8) ?? [];
  if (path === undefined || entry === undefined) return false;
  const start = Math.floor(entry.size / 2);
  const sample = await buffer(createReadStream(onDisk(workspace, path), { start, end: start + SAMPLE_BYTES }));
  return deflateRawSync(sample, { level: 1 }).length > sample.length * 0.95;
}

export async function packArtifact(workspace: string, selection: Selection, file: string, signal: AbortSignal) {
  const level = (await isMostlyCompressed(workspace, selection)) ? 0 : 1;
  await packArchive(workspace, selection, file, level, signal);
}

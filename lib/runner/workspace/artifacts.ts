import { once } from "node:events";
import { createReadStream, createWriteStream, type Stats } from "node:fs";
import { chmod, lstat, readdir, readlink, realpath, stat } from "node:fs/promises";
import { dirname, isAbsolute, join, posix, relative, resolve } from "node:path";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { createGunzip, createGzip, deflateRawSync } from "node:zlib";
import picomatch from "picomatch";
import { Pack, type ReadEntry, Unpack } from "tar";
import { UserError } from "../../base/errors.js";
import { isInside } from "../../step-kit/paths.js";
import { MAX_ARTIFACT_ENTRIES, MAX_FILE_BYTES } from "../../step-kit/protocol.js";
import { tooLarge } from "../transport/blob-transfer.js";

const CHUNK_BYTES = 256 * 1024;
const SAMPLE_BYTES = 32 * 1024;

/** An artifact's entries, by path in the workspace. A link has its target as a relative path. */
export type Selection = Map<string, { size: number; target?: string }>;

/** What the globs match, with everything under a matched folder. A glob that starts with `!` leaves files out. */
export async function selectArtifact(workspace: string, globs: string[]): Promise<Selection> {
  const root = await realpath(workspace);
  const wanted = globs.filter((glob) => !glob.startsWith("!")).map(normalise);
  const unwanted = globs.filter((glob) => glob.startsWith("!")).map((glob) => normalise(glob.slice(1)));
  const isExcluded = picomatch(unwanted, { dot: true });
  const selection: Selection = new Map();
  let total = 0;

  const add = async (path: string, found: Stats): Promise<void> => {
    if (selection.has(path) || !(found.isFile() || found.isDirectory() || found.isSymbolicLink())) return;
    const size = found.isFile() ? found.size : 0;
    selection.set(path, { size, target: found.isSymbolicLink() ? await innerTarget(root, path) : undefined });
    total += size;
    if (total > MAX_FILE_BYTES) throw tooLarge("What the artifact's paths match", total);
    if (selection.size > MAX_ARTIFACT_ENTRIES) {
      throw new UserError(`The artifact's paths match more than the limit of ${MAX_ARTIFACT_ENTRIES} files`);
    }
  };

  for (const glob of wanted) {
    // A name such as `report[1].txt` means itself if there is such a file.
    const isLiteral = (await lstat(join(root, glob)).catch(() => undefined)) !== undefined;
    const base = isLiteral ? glob : picomatch.scan(glob, { unescape: true }).base || ".";
    const matches = picomatch(glob, { dot: true });
    const deepest = isLiteral || /\*\*|[{(]/.test(glob) ? Number.POSITIVE_INFINITY : glob.split("/").length;
    const visit = async (path: string, inMatch: boolean): Promise<void> => {
      if (path !== "." && isExcluded(path)) return;
      // The workspace's .git folder points at objects on this machine, so it is useless elsewhere.
      if (path === ".git" && !base.startsWith(".git")) return;
      const found = await lstat(join(root, path)).catch(() => undefined);
      if (!found) return;
      const isWayIn = path === base && !isLiteral;
      const matched = inMatch || (!isWayIn && matches(path));
      if (matched && path !== ".") await add(path, found);
      const isFolder = isWayIn ? (await stat(join(root, path)).catch(() => found)).isDirectory() : found.isDirectory();
      if (!isFolder || (!matched && path !== "." && path.split("/").length >= deepest)) return;
      for (const name of (await readdir(join(root, path))).sort()) await visit(posix.join(path, name), matched);
    };
    const way = await realpath(join(root, isLiteral ? dirname(base) : base)).catch(() => root);
    if (!isInside(root, way)) throw new UserError(`The artifact path ${glob} follows a link out of the workspace`);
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

async function innerTarget(root: string, path: string): Promise<string> {
  const link = join(root, path);
  const written = await readlink(link);
  const named = resolve(dirname(link), written);
  if (!isInside(root, named) || !isInside(root, await realpath(link).catch(() => named))) {
    throw new UserError(`The artifact holds the link ${path}, whose target ${written} is outside the workspace`);
  }
  return relative(dirname(link), named) || ".";
}

/** Many artifacts are one large archive. Compressing that again would take ten times as long and save nothing. */
async function isMostlyCompressed(workspace: string, selection: Selection): Promise<boolean> {
  const total = [...selection.values()].reduce((sum, { size }) => sum + size, 0);
  const [path, entry] = [...selection].find(([, { size }]) => size > total * 0.8) ?? [];
  if (path === undefined || entry === undefined) return false;
  const start = Math.floor(entry.size / 2);
  const sample = await buffer(createReadStream(join(workspace, path), { start, end: start + SAMPLE_BYTES }));
  return deflateRawSync(sample, { level: 1 }).length > sample.length * 0.95;
}

export async function packArtifact(workspace: string, selection: Selection, file: string, signal: AbortSignal) {
  const level = (await isMostlyCompressed(workspace, selection)) ? 0 : 1;
  const pack = new Pack({
    cwd: workspace,
    strict: true,
    noDirRecurse: true,
    maxReadSize: CHUNK_BYTES,
    // Store hard links as ordinary files.
    linkCache: Object.assign(new Map(), { get: () => undefined }),
    onWriteEntry(entry) {
      const target = selection.get(entry.path)?.target;
      if (target !== undefined) Object.defineProperty(entry, "linkpath", { get: () => target, set: () => {} });
    },
  });
  for (const path of selection.keys()) pack.add(path);
  pack.end();
  await pipeline(pack, createGzip({ level, chunkSize: CHUNK_BYTES }), createWriteStream(file), { signal });
}

/** Refuses an archive with a path or link that leaves the folder. */
export async function unpackArtifact(file: string, folder: string, signal: AbortSignal): Promise<void> {
  const unpack = new Unpack({ cwd: folder, strict: true, preserveOwner: false, chmod: true, processUmask: 0 });
  // The library sets the modes of folders only, and leaves those of files to the umask.
  const modes = new Map<string, number>();
  unpack.on("entry", ({ type, path, mode = 0o644 }: ReadEntry) => {
    if (type === "File") modes.set(join(folder, path), mode & 0o777);
    else modes.delete(join(folder, path));
  });
  const unpacked = new Promise((done, fail) => unpack.on("close", done).on("error", fail));
  const feed = async (tar: AsyncIterable<Buffer>): Promise<void> => {
    for await (const chunk of tar) {
      if (!unpack.write(chunk)) await once(unpack, "drain", { signal });
    }
    unpack.end();
  };
  await Promise.all([
    unpacked,
    pipeline(createReadStream(file), createGunzip({ chunkSize: CHUNK_BYTES }), feed, { signal }),
  ]);
  for (const [path, mode] of modes) await chmod(path, mode);
}

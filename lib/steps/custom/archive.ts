import { existsSync, lstatSync, readlinkSync } from "node:fs";
import { mkdir, mkdtemp, readdir, readFile, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { dirname, isAbsolute, join } from "node:path";
import { create } from "tar";
import { sha256 } from "../../base/hash.js";
import { DAY } from "../../base/time.js";
import { unpackArchive } from "../../step-kit/archive/unpack.js";
import { isInside } from "../../step-kit/paths.js";
import { MANIFEST_FILE, type Manifest, parseManifest } from "../../step-kit/registry-manifest.js";
import type { StepContext } from "../../step-kit/step.js";
import type { Program } from "./wire.js";

const UNUSED_DAYS = 14;

function leavesRoot(root: string, path: string): boolean {
  const file = join(root, path);
  if (!lstatSync(file).isSymbolicLink()) return false;
  const target = readlinkSync(file);
  return isAbsolute(target) || !isInside(root, join(dirname(file), target));
}

/** Packs a built checkout. A link out of it would lead nowhere on another machine, and is left out. */
export async function packBuild(root: string, manifest: Manifest, file: string, log: (line: string) => void) {
  await rm(join(root, MANIFEST_FILE), { force: true });
  const names = (await readdir(root)).filter((name) => name !== ".git");
  await writeFile(join(root, MANIFEST_FILE), JSON.stringify(manifest));
  const filter = (path: string): boolean => {
    if (!leavesRoot(root, path)) return true;
    log(`Left out ${path}: it is a link to a place outside the build`);
    return false;
  };
  // To tar, a name that starts with `@` is another archive.
  const paths = [MANIFEST_FILE, ...names].map((name) => `./${name}`);
  await create({ file, cwd: root, gzip: { level: 1 }, portable: true, strict: true, filter }, paths);
}

async function removeUnused(builds: string): Promise<void> {
  for (const name of await readdir(builds)) {
    const usedAt = (await stat(join(builds, name)).catch(() => undefined))?.mtimeMs ?? Date.now();
    if (Date.now() - usedAt > UNUSED_DAYS * DAY) await rm(join(builds, name), { recursive: true, force: true });
  }
}

/** Unpacks atomically, because other processes share the cache. */
async function unpack(blob: string, root: string, context: Pick<StepContext, "download">): Promise<void> {
  await mkdir(dirname(root), { recursive: true });
  await removeUnused(dirname(root));
  const staging = await mkdtemp(`${root}-`);
  try {
    const [file, files] = [join(staging, "build.tgz"), join(staging, "files")];
    await context.download(blob, file);
    await mkdir(files);
    await unpackArchive(file, files);
    await rename(files, root).catch((error: unknown) => (existsSync(root) ? undefined : Promise.reject(error)));
  } finally {
    await rm(staging, { recursive: true, force: true });
  }
}

const unpacking = new Map<string, Promise<void>>();

/** Opens a registry's build, unpacking it on first use on this machine. */
export async function openBuild(blob: string, context: Pick<StepContext, "cache" | "download">): Promise<Program> {
  const root = join(context.cache, "registries", sha256(blob).slice(0, 32));
  while (!existsSync(root)) {
    const other = unpacking.get(root);
    // Ignore the other job's failure, such as its cancellation: this job can try for itself.
    if (other) await other.catch(() => {});
    else {
      const own = unpack(blob, root, context).finally(() => unpacking.delete(root));
      unpacking.set(root, own);
      await own;
    }
  }
  await utimes(root, new Date(), new Date());
  const { folder, readsInputFile } = parseManifest(await readFile(join(root, MANIFEST_FILE), "utf8"));
  return { folder: join(root, folder), readsInputFile };
}

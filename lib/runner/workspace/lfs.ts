import { constants, existsSync, lstatSync, readFileSync } from "node:fs";
import { chmod, copyFile, readFile } from "node:fs/promises";
import { dirname, isAbsolute, join } from "node:path";
import { globMatcher } from "../../base/glob.js";
import { fromRaw, onDisk } from "../../base/raw-path.js";
import { parseConfig } from "../../git/config.js";
import type { LfsOwner, LocalCheckout, RemoteCheckout } from "../../step-kit/protocol.js";
import { authorization, type CheckoutHost, GitFailure, git, type IndexEntry, listIndex } from "./git.js";
import { LfsStore, lfsEndpoint, type Pointer } from "./lfs-store.js";

type PointerFile = IndexEntry & Pointer;
type Place = { folder: string; gitFolder: string; prefix: string };

/** The files that one repository keeps in LFS, each with its raw path there, and where their content may be. */
interface Holding {
  entries: [IndexEntry, string][];
  settings: Map<string, string>;
  /** The git folders on this machine that may hold the content. */
  neighbours: string[];
  remote: { url: string; token?: string };
  /** The commit, if the repository is the checkout's own. */
  sha?: string | null;
}

const MAX_POINTER_BYTES = 1024;
const POINTER = /^version https:\/\/\S+\/spec\/v1\s+((?:ext-.*\s+)*)oid sha256:([0-9a-f]{64})\s+size (\d+)\s*$/;
const NAMED_FILES = 10;

/** `lfs.fetchinclude` and `lfs.fetchexclude` are lists of patterns like those of `.gitignore`. */
function listMatcher(list: string): (path: string) => boolean {
  const patterns = list
    .split(",")
    .map((pattern) => pattern.trim().replace(/\/$/, ""))
    .filter(Boolean);
  const globs = patterns.map((pattern) => (pattern.includes("/") ? pattern.replace(/^\.?\//, "") : `**/${pattern}`));
  return globMatcher(globs.flatMap((glob) => [glob, `${glob}/**`]));
}

function pointersIn(folder: string, { entries, settings }: Holding) {
  const isIncluded = listMatcher(settings.get("lfs.fetchinclude") || "*");
  const isExcluded = listMatcher(settings.get("lfs.fetchexclude") ?? "");
  return entries.flatMap(([entry, ownPath]) => {
    const [path, file] = [fromRaw(ownPath), onDisk(folder, entry.rawPath)];
    const found = lstatSync(file);
    if (!found.isFile() || found.size >= MAX_POINTER_BYTES || !isIncluded(path) || isExcluded(path)) return [];
    const [, extensions, oid, size] = POINTER.exec(readFileSync(file, "utf8")) ?? [];
    return oid ? [{ ...entry, oid, size: Number(size), isExtended: Boolean(extensions) }] : [];
  });
}

function nearby(objectFolders: string[], url = ""): Pick<Holding, "neighbours" | "remote"> {
  const origin = url.replace(/^file:\/\//, "");
  const neighbours = [...objectFolders.map(dirname), ...(isAbsolute(origin) ? [origin, join(origin, ".git")] : [])];
  return { neighbours, remote: { url } };
}

function holdingOf({ objects, origin, settings, files }: LfsOwner, index: IndexEntry[]): Holding {
  const ownPaths = new Map(files);
  const entries = index.flatMap((entry): Holding["entries"] => {
    const ownPath = ownPaths.get(entry.rawPath);
    return ownPath === undefined ? [] : [[entry, ownPath]];
  });
  return { entries, settings: parseConfig(settings), ...nearby([objects], origin) };
}

/** Replaces a checkout's LFS pointers with their content, and returns sentences about those that it cannot. */
export async function fillLfsFiles(
  source: LocalCheckout | RemoteCheckout,
  index: IndexEntry[],
  place: Place,
  host: CheckoutHost,
): Promise<string[]> {
  const owners = (source.kind === "local" && source.lfsOwners) || [];
  const holdings = owners.map((owner) => holdingOf(owner, index));
  if (index.some(({ rawPath }) => /(^|\/)\.gitattributes$/.test(rawPath))) {
    const owned = new Set(owners.flatMap(({ files }) => files.map(([path]) => path)));
    const marked = await listIndex(place.folder, host, ":(attr:filter=lfs)");
    holdings.push({
      entries: marked.flatMap((entry): Holding["entries"] =>
        owned.has(entry.rawPath) ? [] : [[entry, entry.rawPath]],
      ),
      settings: parseConfig(await readFile(join(place.folder, ".lfsconfig"), "utf8").catch(() => "")),
      ...(source.kind === "local" ? nearby(source.objectFolders, source.origin) : { neighbours: [], remote: source }),
      sha: source.sha,
    });
  }
  const sentences: string[] = [];
  for (const holding of holdings) sentences.push(...(await fill(holding, place, host)));
  return sentences;
}

async function fill(holding: Holding, { folder, gitFolder, prefix }: Place, host: CheckoutHost): Promise<string[]> {
  const { settings, neighbours, remote, sha } = holding;
  const files = pointersIn(folder, holding);
  const store = new LfsStore(gitFolder, host.signal);
  const absent = (): PointerFile[] => files.filter(({ oid }) => !existsSync(store.fileOf(oid)));
  for (const neighbour of neighbours) await store.copyFrom(neighbour, absent());

  const endpoint = settings.get("lfs.url") ?? settings.get("remote.origin.lfsurl") ?? lfsEndpoint(remote.url);
  if (endpoint) await store.download(endpoint, remote, absent());
  if (endpoint && sha && absent().length > 0) {
    // Where git-lfs is installed, it knows the machine's credentials, SSH keys and proxies.
    await git(["lfs", "fetch", "origin", sha], folder, host, { env: authorization(remote, host) }).catch(
      (error: unknown) => (error instanceof GitFailure ? undefined : Promise.reject(error)),
    );
  }
  if (store.outage && absent().length > 0) throw new GitFailure(`Its LFS files could not be fetched. ${store.outage}`);

  const missing = new Set([...absent(), ...files.filter(({ isExtended }) => isExtended)]);
  const filled = files.filter((file) => !missing.has(file));
  for (const { oid, rawPath } of filled) {
    const file = onDisk(folder, rawPath);
    const { mode } = lstatSync(file);
    await copyFile(store.fileOf(oid), file, constants.COPYFILE_FICLONE);
    await chmod(file, mode);
  }
  // Without git-lfs, git would take each filled file for an edit, and `git reset --hard` would put the pointer back.
  const stdin = filled.map(({ quoted }) => `${quoted}\n`).join("");
  if (stdin) await git(["update-index", "--skip-worktree", "--stdin"], folder, host, { stdin });

  if (missing.size === 0) return [];
  const names = [...missing].slice(0, NAMED_FILES).map(({ rawPath }) => prefix + fromRaw(rawPath));
  const more = missing.size > NAMED_FILES ? ` and ${missing.size - NAMED_FILES} more` : "";
  const reason =
    absent().length > 0 ? (store.refusal ?? "The content is not on this machine.") : "They need an LFS extension.";
  return [`These Git LFS files hold only their pointers: ${names.join(", ")}${more}. ${reason}`];
}

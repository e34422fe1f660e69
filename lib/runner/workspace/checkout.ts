import { appendFile, mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { fromRaw } from "../../base/raw-path.js";
import {
  MAX_SUBMODULE_DEPTH,
  parseSubmodules,
  resolveUrl,
  type Submodule,
  withoutCredentials,
} from "../../git/submodules.js";
import { Modes } from "../../git/tree.js";
import type { Checkout, LocalCheckout, RemoteCheckout } from "../../step-kit/protocol.js";
import { type CheckoutHost, configSection, GitFailure, listIndex } from "./git.js";
import { fillLfsFiles } from "./lfs.js";
import { checkOutLocal, matchIndexToCommit } from "./local-checkout.js";
import { checkOutRemote } from "./remote-checkout.js";

type Repository = LocalCheckout | RemoteCheckout;

/** Something that a checkout lacks. It is `inherent` if every checkout of these files would lack it. */
export interface Gap {
  message: string;
  inherent?: boolean;
}

/** Where a repository is checked out. `prefix` is its path in the workspace, with a final slash unless it is empty. */
interface Place {
  folder: string;
  gitFolder: string;
  prefix: string;
  depth: number;
}

/**
 * Fills `folder` as `git clone --recurse-submodules` would, and returns what cannot be had.
 * Without `history`, a remote repository gives only the one commit.
 */
export async function checkOut(source: Checkout, folder: string, history: boolean, host: CheckoutHost): Promise<Gap[]> {
  await mkdir(folder);
  if (source.kind === "empty") return [];
  const clone = new Clone(history, host);
  await clone.fetch(source, folder, host);
  await clone.complete(source, { folder, gitFolder: join(folder, ".git"), prefix: "", depth: 0 });
  if (source.kind === "local" && source.converted) await matchIndexToCommit(folder, host);
  return clone.gaps;
}

/** The folders outside the workspace that its repositories read. */
export function borrowedObjects(source: Checkout): string[] {
  if (source.kind !== "local") return [];
  return [...new Set([...source.objectFolders, ...Object.values(source.submodules ?? {}).flatMap(borrowedObjects)])];
}

/** A submodule's mode, as the index stores it. */
const SUBMODULE_MODE = Buffer.from([0, 0, 0o160000 >> 8, 0]);

/** Saves most jobs a git process: true if the index's bytes show that it has no attributes and no submodule. */
async function hasOnlyPlainFiles(gitFolder: string): Promise<boolean> {
  const index = await readFile(join(gitFolder, "index")).catch(() => undefined);
  // Version 4 abbreviates paths, and a split index, whose extension is named `link`, keeps entries in another file.
  if (index === undefined || index.readUInt32BE(4) > 3) return false;
  return ![".gitattributes", SUBMODULE_MODE, "link\0"].some((bytes) => index.includes(bytes));
}

class Clone {
  readonly gaps: Gap[] = [];

  constructor(
    private readonly history: boolean,
    private readonly host: CheckoutHost,
  ) {}

  fetch(source: Repository, folder: string, host: CheckoutHost): Promise<void> {
    return source.kind === "local"
      ? checkOutLocal(source, folder, host)
      : checkOutRemote(source, folder, this.history, host);
  }

  /** Adds what the repository only points at: LFS content and submodules. */
  async complete(source: Repository, place: Place): Promise<void> {
    const hasLfsOwners = source.kind === "local" && Boolean(source.lfsOwners?.length);
    if (!hasLfsOwners && (await hasOnlyPlainFiles(place.gitFolder))) return;
    const index = await listIndex(place.folder, this.host);
    for (const message of await fillLfsFiles(source, index, place, this.host)) this.gaps.push({ message });
    const declared = parseSubmodules(await readFile(join(place.folder, ".gitmodules"), "utf8").catch(() => ""));
    for (const { rawPath, id } of index.filter(({ mode }) => mode === Modes.submodule)) {
      const path = fromRaw(rawPath);
      const submodule = declared.find((one) => one.path === path);
      if (submodule?.skipped) continue;
      const isWorkingTree = source.kind === "local" && source.verbatim;
      const undeclared = isWorkingTree
        ? "It is not checked out in the working tree."
        : ".gitmodules has no URL for it.";
      const reason = submodule ? await this.addSubmodule(source, place, submodule, id) : undeclared;
      const message = `The submodule ${place.prefix}${path} is empty. ${reason}`;
      if (reason) this.gaps.push({ message, inherent: !submodule });
    }
  }

  /** Returns the reason if the submodule cannot be had. */
  private async addSubmodule(parent: Repository, above: Place, { name, path, url: written }: Submodule, sha: string) {
    if (above.depth >= MAX_SUBMODULE_DEPTH) return `It is nested more than ${MAX_SUBMODULE_DEPTH} deep.`;
    const parentUrl = parent.kind === "remote" ? parent.url : parent.origin;
    const url = parentUrl ? resolveUrl(written, parentUrl) : written;
    const given = Object.entries(parent.submodules ?? {}).find(([key]) => key === path)?.[1];
    const source: Repository = given ?? { kind: "remote", url, sha };
    const [folder, gitFolder] = [join(above.folder, path), join(above.gitFolder, "modules", name)];
    try {
      // As in a clone, a URL that the repository chose may not name a folder of this machine or a command.
      await this.fetch(source, folder, { ...this.host, env: { ...this.host.env, GIT_PROTOCOL_FROM_USER: "0" } });
    } catch (error) {
      // The control plane has seen what it provides, so that failure may pass, and the job must not go on without it.
      if (!(error instanceof GitFailure) || source.kind === "local" || source.token) throw error;
      await rm(folder, { recursive: true });
      await mkdir(folder);
      const advice = "If no job needs it, give it `update = none` in .gitmodules.";
      const failure = `Fetching ${withoutCredentials(source.url)} failed: ${error.reason}`;
      return [source.refusal ?? [], advice, failure].flat().join(" ");
    }

    // Keep its history out of its folder, as git does, so that packing the folder does not publish the history.
    await mkdir(dirname(gitFolder), { recursive: true });
    await rename(join(folder, ".git"), gitFolder);
    await writeFile(join(folder, ".git"), `gitdir: ${relative(folder, gitFolder)}\n`);
    const registration = configSection("submodule", name, { active: "true", url: withoutCredentials(url) });
    await appendFile(join(above.gitFolder, "config"), registration);
    await this.complete(source, { folder, gitFolder, prefix: `${above.prefix}${path}/`, depth: above.depth + 1 });
    return undefined;
  }
}

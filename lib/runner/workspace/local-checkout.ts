import { copyFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { devNull } from "node:os";
import { dirname, join } from "node:path";
import { withoutCredentials } from "../../git/submodules.js";
import type { LocalCheckout } from "../../step-kit/protocol.js";
import { type CheckoutHost, configSection, git } from "./git.js";
import { REF_FOLDERS, type Ref, readRefFiles } from "./ref-files.js";

/** Git attributes that keep `.gitattributes` files from changing the tree's bytes during the checkout. */
const NO_CONVERSION = "* -text -filter -ident -working-tree-encoding\n";
const ISOLATED = { GIT_CONFIG_GLOBAL: devNull, GIT_CONFIG_NOSYSTEM: "1" };
/** A job on a laptop must not push to the real repository by accident. */
const NO_PUSH = "pushing-is-off-in-a-local-checkout";

/** Checks out a tree into a new repository that borrows its objects from folders on this machine. */
export async function checkOutLocal(source: LocalCheckout, folder: string, host: CheckoutHost): Promise<void> {
  const inGit = (path: string): string => join(folder, ".git", path);
  const lender = source.sha ? dirname(source.objectFolders.at(-1) ?? "") : undefined;
  const format = source.tree.length === 64 ? "1\n[extensions]\n\tobjectFormat = sha256" : "0";
  const url = lender && withoutCredentials(source.origin ?? lender);
  const fetch = "+refs/heads/*:refs/remotes/origin/*";
  const remote = url ? configSection("remote", "origin", { url, fetch, pushurl: NO_PUSH }) : "";
  const files = {
    HEAD: `${source.sha ?? "ref: refs/heads/main"}\n`,
    config: `[core]\n\tbare = false\n\trepositoryFormatVersion = ${format}\n${remote}`,
    "objects/info/alternates": `${source.objectFolders.join("\n")}\n`,
    ...(source.verbatim && { "info/attributes": NO_CONVERSION }),
    ...(lender && (await refFiles(lender, source, folder, host))),
  };
  mkdirSync(inGit("refs"), { recursive: true });
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(inGit(path)), { recursive: true });
    writeFileSync(inGit(path), content);
  }
  // Without this file a shallow history looks corrupt.
  if (lender && existsSync(join(lender, "shallow"))) copyFileSync(join(lender, "shallow"), inGit("shallow"));
  await git(["-c", "checkout.workers=0", "read-tree", "--reset", "-u", source.tree], folder, host, { env: ISOLATED });
  rmSync(inGit("info/attributes"), { force: true });
}

async function listRefs(lender: string, folder: string, host: CheckoutHost): Promise<Ref[]> {
  if (!existsSync(join(lender, "reftable"))) return readRefFiles(lender);
  const list = ["for-each-ref", "--format=%(objectname) %(refname) %(HEAD)", ...REF_FOLDERS];
  const listing = await git(list, folder, host, { env: { ...ISOLATED, GIT_DIR: lender, GIT_WORK_TREE: folder } });
  const lines = listing.split("\n").filter(Boolean);
  return lines
    .map((line) => line.split(" "))
    .map(([id = "", name = "", mark]) => ({ id, name, isCurrent: mark === "*" }));
}

/** Shows git a clean working tree as the commit that it is, so that `git describe --dirty` and `git diff` say so. */
export async function matchIndexToCommit(folder: string, host: CheckoutHost): Promise<void> {
  const run = (args: string[], stdin?: string) => git(args, folder, host, { env: ISOLATED, stdin });
  await run(["reset", "--quiet", "--mixed", "HEAD", "--"]);
  await run(["update-index", "-q", "--refresh"]);
  // Attributes account for line endings. What still differs has been through a filter that the job may lack.
  const filtered = await run(["-c", "core.quotePath=true", "diff-files", "--name-only", "--ignore-submodules"]);
  if (filtered) await run(["update-index", "--skip-worktree", "--stdin"], filtered);
}

/** The refs that a clone of the lender would have now. A working tree keeps its own branches and remotes as well. */
async function refFiles(lender: string, { verbatim }: LocalCheckout, folder: string, host: CheckoutHost) {
  const refs = new Map<string, string>();
  let head: string | undefined;
  // Branches are listed before remotes.
  for (const { id, name, isCurrent } of await listRefs(lender, folder, host)) {
    if (name.startsWith("refs/heads/")) {
      const tracking = `refs/remotes/origin/${name.slice("refs/heads/".length)}`;
      refs.set(tracking, id);
      if (isCurrent) head = tracking;
      if (isCurrent || verbatim) refs.set(name, id);
    } else if (verbatim || !refs.has(name)) refs.set(name, id);
  }
  const packed = Array.from(refs, ([name, id]) => `${id} ${name}\n`).join("");
  const hasOwnHead = refs.has("refs/remotes/origin/HEAD");
  return { "packed-refs": packed, ...(head && !hasOwnHead && { "refs/remotes/origin/HEAD": `ref: ${head}\n` }) };
}

import { git, gitLine } from "./git.js";

/** Whether a snapshot of `root` differs from the commit. `leftOut` are the folders that the snapshot skipped. */
export async function hasEdits(root: string, sha: string, snapshot: string, leftOut: string[]) {
  const context = { cwd: root };
  // A commit has no tree for a folder that is new or ignored.
  const committed = await gitLine(context, ["rev-parse", "--verify", "--quiet", `${sha}:./`]).catch(() => undefined);
  if (committed === undefined) return true;
  if (committed === snapshot) return false;

  // The trees also differ for a clean checkout with submodules, filters or converted line endings.
  const excluded = leftOut
    .filter((folder) => folder.startsWith(`${root}/`))
    .map((folder) => `:(exclude,literal)${folder.slice(root.length + 1)}`);
  const status = ["status", "--porcelain", "--untracked-files=all", "--ignore-submodules=none", "--", ".", ...excluded];
  // If git fails, assume edits: the run still starts, but is not taken for the clean commit.
  return git(context, status).then(
    (changes) => changes.length > 0,
    () => true,
  );
}

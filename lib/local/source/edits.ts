import { git, gitLine } from "./git.js";

/** `converted` has no edits, although its bytes are not the commit's. */
type Likeness = "same" | "converted" | "edited";

/** How a snapshot of `root` differs from the commit. `leftOut` are the folders that the snapshot skipped. */
export async function likenessOf(root: string, sha: string, snapshot: string, leftOut: string[]): Promise<Likeness> {
  const context = { cwd: root };
  // A commit has no tree for a folder that is new or ignored.
  const committed = await gitLine(context, ["rev-parse", "--verify", "--quiet", `${sha}:./`]).catch(() => undefined);
  if (committed === undefined) return "edited";
  if (committed === snapshot) return "same";

  // The trees also differ for a clean checkout with submodules, filters or converted line endings.
  const excluded = leftOut
    .filter((folder) => folder.startsWith(`${root}/`))
    .map((folder) => `:(exclude,literal)${folder.slice(root.length + 1)}`);
  const status = ["status", "--porcelain", "--untracked-files=all", "--ignore-submodules=none", "--", ".", ...excluded];
  // If git fails, assume edits: the run still starts, but is not taken for the clean commit.
  return git(context, status).then(
    (changes) => (changes.length > 0 ? "edited" : "converted"),
    () => "edited",
  );
}

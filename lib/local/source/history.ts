import type { Commit } from "../../control/model/source.js";
import { isRefName } from "../../git/history.js";
import { git, gitSync, records } from "./git.js";

const LOG = ["log", "-z", "--format=%H%n%an%n%B", "--encoding=UTF-8", "--no-show-signature", "--ignore-missing"];

function parseLog(output: Buffer): Commit[] {
  return records(output, "utf8").map((record) => {
    const [sha = "", author = "", ...message] = record.split("\n");
    return { sha, message: message.join("\n").trimEnd(), author };
  });
}

function logOne(ref: string): string[] {
  return [...LOG, "--max-count=1", `${ref}^{commit}`, "--"];
}

export async function findCommit(cwd: string, ref: string): Promise<Commit | undefined> {
  return isRefName(ref) ? parseLog(await git({ cwd }, logOne(ref)))[0] : undefined;
}

/** Every job of a run asks for the same commit, and git would take longer to answer than a short job runs. */
let lastSeen: { cwd: string; sha: string; at: number } | undefined;
const TRUSTED_MS = 2000;

function noteSeen(cwd: string, commit: Commit | undefined): Commit | undefined {
  lastSeen = commit && { cwd, sha: commit.sha, at: performance.now() };
  return commit;
}

export async function hasCommit(cwd: string, sha: string): Promise<boolean> {
  if (lastSeen?.cwd === cwd && lastSeen.sha === sha && performance.now() - lastSeen.at < TRUSTED_MS) return true;
  return noteSeen(cwd, await findCommit(cwd, sha)) !== undefined;
}

/** Null before the first commit. */
export function headCommit(cwd: string): Commit | null {
  return noteSeen(cwd, parseLog(gitSync({ cwd }, logOne("HEAD")))[0]) ?? null;
}

/** What `head` has and `base` lacks, newest first. Both are hashes. */
export async function commitsBetween(cwd: string, base: string, head: string, limit: number): Promise<Commit[]> {
  return parseLog(await git({ cwd }, [...LOG, "--date-order", `--max-count=${limit}`, `${base}..${head}`, "--"]));
}

import type { Commit } from "../../control/model/source.js";
import { isRefName, loginOfAddress } from "../../git/history.js";
import { git, gitSync, records } from "./git.js";

const LOG = ["log", "-z", "--format=%H%n%an%n%ae%n%B", "--encoding=UTF-8", "--no-show-signature", "--ignore-missing"];

function parseLog(output: Buffer): Commit[] {
  return records(output, "utf8").map((record) => {
    const [sha = "", author = "", address = "", ...message] = record.split("\n");
    return { sha, message: message.join("\n").trimEnd(), author, authorLogin: loginOfAddress(address) };
  });
}

function logOne(ref: string): string[] {
  return [...LOG, "--max-count=1", `${ref}^{commit}`, "--"];
}

export async function findCommit(cwd: string, ref: string): Promise<Commit | undefined> {
  return isRefName(ref) ? parseLog(await git({ cwd }, logOne(ref)))[0] : undefined;
}

/** Null before the first commit. */
export function headCommit(cwd: string): Commit | null {
  return parseLog(gitSync({ cwd }, logOne("HEAD")))[0] ?? null;
}

/** The commits that `head` has and `base` lacks, newest first. Both arguments are hashes. */
export async function commitsBetween(cwd: string, base: string, head: string, limit: number): Promise<Commit[]> {
  return parseLog(await git({ cwd }, [...LOG, "--date-order", `--max-count=${limit}`, `${base}..${head}`, "--"]));
}

import { execFile, execFileSync } from "node:child_process";
import { codeOf, messageOf, UserError } from "../../base/errors.js";

/** Where a git command runs, and what it has in its environment beyond the user's own. */
export interface GitContext {
  cwd: string;
  env?: Record<string, string>;
}

/** A git hook sets these variables, which would point our commands at the hook's repository or index. */
const REPOSITORY_VARIABLES =
  /^GIT_(DIR|COMMON_DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|PREFIX|NAMESPACE)$/;

/** A file system monitor would start a daemon and leave its socket in the repository. */
const QUIET = ["-c", "core.fsmonitor="];

function processOptions({ cwd, env }: GitContext) {
  const inherited = Object.entries(process.env).filter(([name]) => !REPOSITORY_VARIABLES.test(name));
  return {
    cwd,
    env: { ...Object.fromEntries(inherited), GIT_OPTIONAL_LOCKS: "0", ...env },
    encoding: "buffer" as const,
    maxBuffer: Number.POSITIVE_INFINITY,
  };
}

function failure({ cwd }: GitContext, args: string[], error: unknown, stderr: unknown): UserError {
  if (codeOf(error) === "ENOENT") return new UserError(`Reading ${cwd} needs git, which is not on the PATH.`);
  return new UserError(`git ${args[0]} failed in ${cwd}: ${String(stderr ?? "").trim() || messageOf(error)}`);
}

export function git(context: GitContext, args: string[], input?: Uint8Array): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const child = execFile("git", [...QUIET, ...args], processOptions(context), (error, stdout, stderr) =>
      error ? reject(failure(context, args, error, stderr)) : resolve(stdout),
    );
    // If git stops reading, its exit status says why.
    child.stdin?.on("error", () => {}).end(input);
  });
}

export async function gitLine(context: GitContext, args: string[]): Promise<string> {
  return (await git(context, args)).toString().trim();
}

export function gitSync(context: GitContext, args: string[]): Buffer {
  try {
    return execFileSync("git", [...QUIET, ...args], { ...processOptions(context), stdio: "pipe" });
  } catch (error) {
    throw failure(context, args, error, error instanceof Error && "stderr" in error ? error.stderr : undefined);
  }
}

/** Splits the output of a git command that was run with `-z`. */
export function records(output: Buffer, encoding: "utf8" | "latin1"): string[] {
  return output.toString(encoding).split("\0").slice(0, -1);
}

import { UserError } from "../../base/errors.js";
import { withoutCredentials } from "../../git/submodules.js";
import type { Masker } from "../masking/masker.js";
import type { Processes } from "../process/processes.js";

export interface CheckoutHost {
  processes: Processes;
  masker: Masker;
  env: NodeJS.ProcessEnv;
  signal: AbortSignal;
}

export class GitFailure extends UserError {
  constructor(readonly reason: string) {
    super(`The repository could not be checked out: ${reason}`);
  }
}

/** Returns what git printed. */
export async function git(
  args: string[],
  cwd: string,
  host: CheckoutHost,
  { env, stdin }: { env?: NodeJS.ProcessEnv; stdin?: string } = {},
): Promise<string> {
  const { exitCode, stdout, tail } = await host.processes.run("git", args, {
    cwd,
    env: { ...host.env, GIT_TERMINAL_PROMPT: "0", ...env },
    stdin,
    signal: host.signal,
    capture: true,
  });
  if (exitCode !== 0) throw new GitFailure(withoutCredentials(tail));
  return stdout;
}

export function basicAuthorization(token: string): string {
  return `Basic ${Buffer.from(`x-access-token:${token}`).toString("base64")}`;
}

/** Passes the token as a git setting in the environment: in no command line or file, and sent only to `url`. */
export function authorization({ url, token }: { url: string; token?: string }, host: CheckoutHost): NodeJS.ProcessEnv {
  if (!token) return {};
  const index = Number(host.env.GIT_CONFIG_COUNT ?? 0);
  return {
    GIT_CONFIG_COUNT: `${index + 1}`,
    [`GIT_CONFIG_KEY_${index}`]: `http.${url}.extraHeader`,
    [`GIT_CONFIG_VALUE_${index}`]: `Authorization: ${basicAuthorization(token)}`,
  };
}

/** A file of the index. `quoted` is its path as git prints and reads it, and `rawPath` has a character for each byte. */
export interface IndexEntry {
  mode: string;
  id: string;
  quoted: string;
  rawPath: string;
}

const ESCAPES: Record<string, string> = { a: "\x07", b: "\b", t: "\t", n: "\n", v: "\v", f: "\f", r: "\r" };

export async function listIndex(folder: string, host: CheckoutHost, ...pathspecs: string[]): Promise<IndexEntry[]> {
  // Quoted paths are ASCII, so names that are not UTF-8 survive being read as text.
  const listing = await git(["-c", "core.quotePath=true", "ls-files", "--stage", "--", ...pathspecs], folder, host);
  return Array.from(listing.matchAll(/^(\d+) (\w+) \d\t(.*)$/gm), ([, mode = "", id = "", quoted = ""]) => {
    const rawPath = quoted.replace(/\\(?:([0-7]{3})|(.))|"/g, (_, octal, letter = "") =>
      octal ? String.fromCharCode(Number.parseInt(octal, 8)) : (ESCAPES[letter] ?? letter),
    );
    return { mode, id, quoted, rawPath };
  });
}

/** A section of a git configuration file. */
export function configSection(section: string, name: string, settings: Record<string, string>): string {
  const quote = (text: string) => `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
  const lines = Object.entries(settings).map(([key, value]) => `\t${key} = ${quote(value)}\n`);
  return `[${section} ${quote(name)}]\n${lines.join("")}`;
}

import { mkdirSync, readdirSync, readFileSync, unlinkSync, writeFileSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { devNull } from "node:os";
import { dirname, join } from "node:path";
import { UserError } from "../../base/errors.js";
import type { Checkout } from "../../step-kit/protocol.js";
import type { Masker } from "../masking/masker.js";
import type { Processes } from "../process/processes.js";
import { withRetries } from "./fetch-retries.js";

/** Git attributes that keep `.gitattributes` files from changing the tree's bytes during the checkout. */
const NO_CONVERSION = "* -text -filter -ident -working-tree-encoding\n";

export interface CheckoutHost {
  processes: Processes;
  masker: Masker;
  env: NodeJS.ProcessEnv;
  signal: AbortSignal;
}

/** Fills `folder`. Without `history`, a remote repository gives only the one commit. */
export async function checkOut(source: Checkout, folder: string, history: boolean, host: CheckoutHost): Promise<void> {
  await mkdir(folder);
  if (source.kind === "local") await checkOutLocal(source, folder, host);
  if (source.kind === "remote") await checkOutRemote(source, folder, history, host);
}

async function git(args: string[], cwd: string, host: CheckoutHost, env: NodeJS.ProcessEnv = {}): Promise<void> {
  const { exitCode, tail } = await host.processes.run("git", args, {
    cwd,
    env: { ...host.env, GIT_TERMINAL_PROMPT: "0", ...env },
    signal: host.signal,
    capture: true,
  });
  if (exitCode !== 0) throw new UserError(`The repository could not be checked out: ${tail}`);
}

/** Checks out a tree into a new repository that borrows its objects from folders on this machine. */
async function checkOutLocal(source: Checkout & { kind: "local" }, folder: string, host: CheckoutHost): Promise<void> {
  const inGit = (path: string): string => join(folder, ".git", path);
  const format = source.tree.length === 64 ? "1\n[extensions]\n\tobjectFormat = sha256" : "0";
  const files = {
    HEAD: `${source.sha ?? "ref: refs/heads/main"}\n`,
    config: `[core]\n\tbare = false\n\trepositoryFormatVersion = ${format}\n`,
    "objects/info/alternates": `${source.objectFolders.join("\n")}\n`,
    "info/attributes": NO_CONVERSION,
  };
  for (const path of ["objects/info", "refs", "info"]) mkdirSync(inGit(path), { recursive: true });
  for (const [path, content] of Object.entries(files)) writeFileSync(inGit(path), content);
  const isolated = { GIT_CONFIG_GLOBAL: devNull, GIT_CONFIG_NOSYSTEM: "1" };
  await git(["-c", "checkout.workers=0", "read-tree", "--reset", "-u", source.tree], folder, host, isolated);
  const history = source.sha && source.objectFolders.at(-1);
  unlinkSync(inGit("info/attributes"));
  if (history) copyHistoryMarks(dirname(history), inGit(""));
}

/** Copies the tags, for `git describe`, and the `shallow` file, without which a shallow history looks corrupt. */
function copyHistoryMarks(from: string, to: string): void {
  const tags = ifPresent(() => readdirSync(join(from, "refs/tags"), { recursive: true, encoding: "utf8" })) ?? [];
  for (const name of ["shallow", "packed-refs", ...tags.map((tag) => join("refs/tags", tag))]) {
    const content = ifPresent(() => readFileSync(join(from, name)));
    if (content === undefined) continue;
    mkdirSync(dirname(join(to, name)), { recursive: true });
    writeFileSync(join(to, name), content);
  }
}

function ifPresent<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

async function checkOutRemote(
  { url, sha, token }: Checkout & { kind: "remote" },
  folder: string,
  history: boolean,
  host: CheckoutHost,
): Promise<void> {
  if (!/^[0-9a-f]{40}$/.test(sha)) throw new UserError(`${sha} is not the hash of a commit`);
  if (token) host.masker.add(token);
  const env = token ? authorization(url, token, host.env) : {};
  await git(["init", "--quiet", "--initial-branch=main"], folder, host);
  await git(["remote", "add", "--", "origin", url], folder, host);
  const what = history ? ["--tags", "origin", "+refs/heads/*:refs/remotes/origin/*"] : ["--depth=1", "origin"];
  const fetch = () => git(["fetch", "--quiet", "--no-auto-gc", ...what, sha], folder, host, env);
  await withRetries(fetch, token, host.signal);
  // Pass the token again, because Git LFS fetches its files during the checkout.
  await git(["-c", "checkout.workers=0", "checkout", "--quiet", "--detach", sha], folder, host, env);
}

/** Passes the token as a git setting in the environment: in no command line or file, and sent only to `url`. */
function authorization(url: string, token: string, env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const index = Number(env.GIT_CONFIG_COUNT ?? 0);
  return {
    GIT_CONFIG_COUNT: `${index + 1}`,
    [`GIT_CONFIG_KEY_${index}`]: `http.${url}.extraHeader`,
    [`GIT_CONFIG_VALUE_${index}`]: `Authorization: Basic ${Buffer.from(`x-access-token:${token}`).toString("base64")}`,
  };
}

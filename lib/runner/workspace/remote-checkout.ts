import { UserError } from "../../base/errors.js";
import type { RemoteCheckout } from "../../step-kit/protocol.js";
import { withRetries } from "./fetch-retries.js";
import { authorization, type CheckoutHost, git } from "./git.js";

/** Gives the same files whatever the machine's own settings are. LFS content is filled in afterwards. */
const CHECKOUT_SETTINGS = [
  ...["checkout.workers=0", "core.autocrlf=false", "core.eol=lf", "submodule.recurse=false"],
  ...["filter.lfs.process=", "filter.lfs.smudge=", "filter.lfs.required=false"],
].flatMap((setting) => ["-c", setting]);

const ALL_REFS = ["--tags", "origin", "+refs/heads/*:refs/remotes/origin/*"];

/** Without `history`, fetches only the one commit. */
export async function checkOutRemote(source: RemoteCheckout, folder: string, history: boolean, host: CheckoutHost) {
  const { url, sha, token } = source;
  if (!/^[0-9a-f]{40}$/.test(sha)) throw new UserError(`${sha} is not the hash of a commit`);
  if (token) host.masker.add(token);
  const online = async (...args: string[]): Promise<string> => {
    let output = "";
    const command = async () => {
      output = await git(args, folder, host, { env: authorization(source, host) });
    };
    await withRetries(command, token, host.signal);
    return output;
  };
  await git(["init", "--quiet", "--initial-branch=main"], folder, host);
  await git(["remote", "add", "--", "origin", url], folder, host);
  await online(
    "fetch",
    "--quiet",
    "--no-auto-gc",
    "--no-recurse-submodules",
    ...(history ? ALL_REFS : ["--depth=1", "origin"]),
    sha,
  );
  await git([...CHECKOUT_SETTINGS, "checkout", "--quiet", "--detach", sha], folder, host);
  if (!history) return;

  const branch = /^ref: refs\/heads\/(\S+)\tHEAD$/m.exec(await online("ls-remote", "--symref", "origin", "HEAD"))?.[1];
  if (branch === undefined) return;
  await git(["symbolic-ref", "refs/remotes/origin/HEAD", `refs/remotes/origin/${branch}`], folder, host);
  await git(["update-ref", `refs/heads/${branch}`, "refs/remotes/origin/HEAD"], folder, host);
}

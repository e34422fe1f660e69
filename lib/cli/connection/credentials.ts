import { mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { codeOf, Invalid } from "../../base/errors.js";

type Env = NodeJS.ProcessEnv;

/** A server's address as it was typed, with `https://` if it has no scheme, or `http://` on this machine. */
export function serverUrl(server: string): URL {
  const text = server.includes("://")
    ? server
    : `${/^(127\.0\.0\.1|localhost|\[::1\])([:/]|$)/.test(server) ? "http" : "https"}://${server}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== "https:" && url?.protocol !== "http:") {
    throw new Invalid(`"${server.split("?")[0]}" is not a server's address, such as https://slipway.example.com.`);
  }
  if (url.protocol === "http:" && !["127.0.0.1", "localhost", "[::1]"].includes(url.hostname)) {
    throw new Invalid(`${url.origin} would get your token unencrypted. Use https://${url.host}.`);
  }
  return url;
}

/** One file for each server, so that two logins at once cannot overwrite each other. */
function tokenFile(server: string, env: Env): string {
  const folder = env.SLIPWAY_HOME || join(env.XDG_CONFIG_HOME || join(env.HOME || homedir(), ".config"), "slipway");
  return join(folder, "tokens", encodeURIComponent(serverUrl(server).origin));
}

export async function storedToken(server: string, env: Env): Promise<string | undefined> {
  try {
    return (await readFile(tokenFile(server, env), "utf8")).trim();
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

/** The token in the URL that `slipway serve` printed, or `SLIPWAY_TOKEN`, or the one that `slipway login` stored. */
export async function tokenFor(server: string, env: Env): Promise<string> {
  const url = serverUrl(server);
  const token = url.searchParams.get("token") || env.SLIPWAY_TOKEN?.trim() || (await storedToken(server, env));
  if (!token)
    throw new Invalid(
      `You are not signed in to ${url.origin}. Run "slipway login ${url.origin}", or set SLIPWAY_TOKEN.`,
    );
  return token;
}

export async function saveToken(server: string, token: string, env: Env): Promise<void> {
  const file = tokenFile(server, env);
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  const draft = `${file}.${process.pid}`;
  await writeFile(draft, `${token}\n`, { mode: 0o600 });
  await rename(draft, file);
}

export function forgetToken(server: string, env: Env): Promise<void> {
  return rm(tokenFile(server, env), { force: true });
}

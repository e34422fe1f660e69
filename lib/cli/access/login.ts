import { hostname } from "node:os";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { Unauthenticated } from "../../api/errors.js";
import { httpClient } from "../../api/http/client.js";
import { userRoutes } from "../../api/routes/users.js";
import { Invalid, NotFound, Refused } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { newSecret, tokenId } from "../../control/access/tokens.js";
import { forgetToken, saveToken, serverUrl, storedToken } from "../connection/credentials.js";
import type { Cli } from "../terminal/cli.js";

const POLL_MS = 1000;
const PATIENCE_MS = 10 * 60_000;

function chosenServer(cli: Cli, given: string | undefined, command: string): URL {
  const server = given ?? cli.server;
  if (!server) throw new Invalid(`Name the installation, as in: slipway ${command} https://slipway.example.com`);
  return serverUrl(server);
}

async function isAccepted(origin: string, token: string): Promise<boolean> {
  try {
    await httpClient(origin, token).call(userRoutes.me, {});
    return true;
  } catch (error) {
    if (error instanceof Unauthenticated) return false;
    throw error;
  }
}

/** The token is made here and only its hash goes through the browser, which may be on another machine. */
async function confirmInBrowser(cli: Cli, origin: string): Promise<string> {
  const token = newSecret();
  const hash = sha256(token);
  const name = `CLI on ${hostname().replace(/[^\w.-]/g, "-")}`.slice(0, 64);
  // Fails early on a wrong address, before the user is sent to the browser.
  await isAccepted(origin, token);
  cli.stderr.write(
    `Open this address, and confirm the code ${hash.slice(0, 4)}-${hash.slice(4, 8)}:\n\n` +
      `  ${origin}/login?${new URLSearchParams({ hash, name })}\n\nWaiting…\n`,
  );
  for (let waited = 0; waited < PATIENCE_MS; waited += POLL_MS) {
    await sleep(POLL_MS);
    if (await isAccepted(origin, token)) return token;
  }
  throw new Refused("The login timed out: nobody confirmed it within 10 minutes.");
}

async function readToken(cli: Cli): Promise<string> {
  const token = (await text(cli.stdin)).trim();
  if (!/^[!-~]+$/.test(token)) throw new Invalid("--with-token reads one token from standard input, and found none.");
  return token;
}

export async function login(cli: Cli, server: string | undefined, withToken: boolean): Promise<void> {
  const { origin, searchParams } = chosenServer(cli, server, "login");
  const token = withToken ? await readToken(cli) : searchParams.get("token") || (await confirmInBrowser(cli, origin));
  const me = await httpClient(origin, token).call(userRoutes.me, {});
  await saveToken(origin, token, cli.env);
  cli.print(
    { server: origin, ...me },
    () =>
      `Signed in to ${origin} as ${me.actor.name} (${me.roles.join(", ")}).\nAdd --server ${origin} to a command, or set SLIPWAY_SERVER.`,
  );
}

export async function logout(cli: Cli, server: string | undefined): Promise<void> {
  const { origin } = chosenServer(cli, server, "logout");
  const token = await storedToken(origin, cli.env);
  if (token === undefined) throw new Refused(`You are not signed in to ${origin}.`);
  let revoked = true;
  try {
    await httpClient(origin, token).call(userRoutes.revokeMyToken, { id: tokenId(sha256(token)) });
  } catch (error) {
    // These errors are expected: a user cannot revoke a service's token, or that of `slipway serve`.
    if (![Unauthenticated, NotFound, Refused].some((kind) => error instanceof kind)) {
      cli.stderr.write(`${origin} did not answer, so the token stays valid until you revoke it in the dashboard.\n`);
    }
    revoked = false;
  }
  await forgetToken(origin, cli.env);
  cli.print({ server: origin, revoked }, () => `Signed out of ${origin}${revoked ? ", and revoked the token" : ""}.`);
}

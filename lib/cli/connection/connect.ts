import { callRoute } from "../../api/call.js";
import { httpClient } from "../../api/http/client.js";
import { parseInput } from "../../api/http/input.js";
import type { Client } from "../../api/route.js";
import type { Control } from "../../control/control.js";
import type { Actor } from "../../control/model/event.js";
import type { Cli } from "../terminal/cli.js";
import { serverUrl, tokenFor } from "./credentials.js";
import { localUser, openHost } from "./local.js";

/** Calls the routes' handlers directly, as an admin: whoever can open the state folder already controls it. */
export function localClient(control: Control, actor: Actor): Client {
  return {
    call: async (route, input) =>
      callRoute(control, route, parseInput(route.input, input), actor, { roles: ["admin"] }),
  };
}

export async function connect(cli: Cli): Promise<Client> {
  if (cli.server === undefined) return localClient((await openHost(cli, {})).control, localUser(cli));
  return httpClient(serverUrl(cli.server).origin, await tokenFor(cli.server, cli.env));
}

import { type Connection, connect, type Whereabouts } from "../../aws/admin/connection.js";
import { Invalid } from "../../base/errors.js";
import type { Cli } from "../terminal/cli.js";
import { readHiddenLines } from "../terminal/hidden-input.js";

/** Finds the installation with the user's AWS credentials, and asks for an MFA code if a profile needs one. */
export function connectAsUser(cli: Cli, whereabouts: Whereabouts): Promise<Connection> {
  return connect(whereabouts, async (serial) => {
    const label = `The MFA code of ${serial}`;
    if (cli.stdin.readableEnded) throw new Invalid(`${label} was not given. A second code needs a terminal.`);
    const [code = ""] = await readHiddenLines(cli, [label]);
    if (/^\d{6}$/.test(code)) return code;
    throw new Invalid(`${label} must be six digits.`);
  });
}

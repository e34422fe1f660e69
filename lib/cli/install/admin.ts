import type { Whereabouts } from "../../aws/admin/connection.js";
import { AdminOperations } from "../../aws/admin/protocol.js";
import { Invalid } from "../../base/errors.js";
import { saveToken } from "../connection/credentials.js";
import type { Cli } from "../terminal/cli.js";
import { connectAsUser } from "./connect.js";

export async function admin(cli: Cli, email: string, whereabouts: Whereabouts): Promise<void> {
  if (!AdminOperations.admit.input.safeParse({ email }).success) {
    throw new Invalid(`${JSON.stringify(email)} is not an e-mail address.`);
  }
  const { installation, call } = await connectAsUser(cli, whereabouts);
  const { url } = installation;
  const { token, expiresInDays, invited } = await call("admit", { email });
  await saveToken(url, token, cli.env);
  cli.print({ url, email, expiresInDays }, () =>
    [
      `${email} is an administrator, and this command line is signed in for ${expiresInDays} days.`,
      `The dashboard is at ${url}.${invited ? " A new user gets a temporary password by e-mail." : ""}`,
      "",
      "Next, connect GitHub:",
      `  export SLIPWAY_SERVER=${url}`,
      "  slipway github setup",
      "",
    ].join("\n"),
  );
}

import { userInfo } from "node:os";
import { Invalid, messageOf } from "../../base/errors.js";
import type { Actor } from "../../control/model/event.js";
import { slipwayHome } from "../../local/home.js";
import { type HostOptions, type LocalHost, openLocalHost } from "../../local/host.js";
import type { GivenSecret } from "../../local/secrets.js";
import { scopedAssignment } from "../terminal/assignments.js";
import type { Cli } from "../terminal/cli.js";
import type { MachineOptions } from "../terminal/options.js";

export function localUser({ env }: Pick<Cli, "env">): Actor {
  try {
    return { kind: "user", name: userInfo().username };
  } catch {
    // A container's user may have no entry in the password file.
    return { kind: "user", name: env.USER || "local" };
  }
}

export function warnOn({ stderr }: Pick<Cli, "stderr">): (problem: unknown) => void {
  return (problem) => void stderr.write(`warning: ${messageOf(problem)}\n`);
}

/** Opens this machine's state with what the command line says about running jobs here. */
export function openHost(cli: Cli, options: MachineOptions, more: Partial<HostOptions> = {}): Promise<LocalHost> {
  const env = { ...cli.env };
  const secrets = (options.secret ?? []).map((text): GivenSecret => {
    const { scope, name, value = cli.env[name] } = scopedAssignment(text);
    if (name === "") throw new Invalid("--secret takes [SCOPE/]NAME[=VALUE], and one has no name");
    if (value === undefined)
      throw new Invalid(`--secret ${text} has no value, and the environment variable ${name} is not set`);
    if (value === "") throw new Invalid(`The secret ${name} is empty`);
    // Jobs inherit the environment, so remove the secret: only jobs that name it may see it.
    if (env[name] === value) delete env[name];
    return { scope, name, value };
  });
  const { aws, skipWaits, tags, jobs } = options;
  return openLocalHost({
    home: slipwayHome(cli.env, cli.cwd),
    warn: warnOn(cli),
    env,
    secrets,
    aws,
    skipWaits,
    tags,
    jobs,
    ...more,
  });
}

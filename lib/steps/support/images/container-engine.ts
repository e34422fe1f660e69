import { existsSync } from "node:fs";
import { mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import * as z from "zod";
import { UserError } from "../../../base/errors.js";
import type { StepContext } from "../../../step-kit/step.js";
import { probe } from "../tools.js";
import type { Repository } from "./registry.js";

const ENGINES = ["docker", "buildah", "podman"] as const;
export type ContainerEngine = (typeof ENGINES)[number];

const dockerConfig = z.looseObject({
  auths: z.record(z.string(), z.unknown()).optional(),
  credHelpers: z.record(z.string(), z.string()).optional(),
});

export async function findEngine(context: StepContext): Promise<ContainerEngine> {
  const chosen = process.env.SLIPWAY_CONTAINER_ENGINE;
  if (chosen) {
    const engine = ENGINES.find((name) => name === chosen);
    if (!engine) throw new UserError(`SLIPWAY_CONTAINER_ENGINE is "${chosen}". It can be: ${ENGINES.join(", ")}`);
    return engine;
  }
  // `docker version` fails where there is a client but no daemon.
  for (const engine of ENGINES) if ((await probe(context, engine, ["version"])) !== undefined) return engine;
  throw new UserError("Building an image needs a running Docker, buildah or podman, and this machine has none");
}

/**
 * The environment that logs an engine in for this job alone. It starts from the machine's Docker settings, so that its
 * other logins and plugins work, and never writes to them.
 */
export async function logIn(
  context: StepContext,
  engine: ContainerEngine,
  repository: Repository,
): Promise<Record<string, string>> {
  const machine = process.env.DOCKER_CONFIG || join(homedir(), ".docker");
  const own = join(context.scratch, "docker");
  await mkdir(own, { mode: 0o700 });
  for (const shared of ["cli-plugins", "contexts"]) {
    if (existsSync(join(machine, shared))) await symlink(join(machine, shared), join(own, shared));
  }
  const existing = await readFile(join(machine, "config.json"), "utf8").catch(() => "");
  const config = dockerConfig.parse(JSON.parse(existing.trim() || "{}"));
  const { host } = repository.origin;
  const { [host]: _replaced, ...helpers } = config.credHelpers ?? {};
  // For Docker, an empty helper selects this file whatever `credsStore` says. Other engines would try to run it.
  const credHelpers = engine === "docker" ? { ...helpers, [host]: "" } : helpers;
  const auths = { ...config.auths, [host]: { auth: repository.token } };
  const file = join(own, "config.json");
  await writeFile(file, JSON.stringify({ ...config, auths, credHelpers }), { mode: 0o600 });
  return engine === "docker" ? { DOCKER_CONFIG: own } : { REGISTRY_AUTH_FILE: file };
}

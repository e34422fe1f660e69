import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeFiles } from "../../support/git-repository.js";
import { REGISTRY_CREDENTIALS } from "./tools.js";

/** Puts a tiny image in the registry under a public image's name. Returns the environment that sends pulls there. */
export function standInForImage(image: string, registry: string, folder: string, env: Record<string, string>) {
  const context = join(folder, "base-image");
  const [host, ...path] = image.split("/");
  writeFiles(context, { Dockerfile: "FROM scratch\nCOPY Dockerfile /" });
  const buildah = (...args: string[]) =>
    execFileSync("buildah", args, { cwd: context, env: { ...process.env, ...env }, stdio: "pipe" });
  buildah("build", "--tag=base", ".");
  buildah(
    "push",
    "--tls-verify=false",
    `--creds=${REGISTRY_CREDENTIALS}`,
    "base",
    `docker://${registry}/${path.join("/")}`,
  );
  const file = join(folder, "registries.conf");
  writeFileSync(file, `[[registry]]\nprefix = "${host}"\nlocation = "${registry}"\ninsecure = true\n`);
  return { CONTAINERS_REGISTRIES_CONF: file };
}

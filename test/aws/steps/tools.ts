import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { vi } from "vitest";
import type { Files } from "../../support/git-repository.js";
import { condaBin, installedTool } from "../../support/installed-tools.js";
import { freePort } from "../support/emulator.js";

/** The emulator's ECR token is `AWS:ministack-auth-token`. This is its line for a registry's password file. */
const REGISTRY_LOGIN = "AWS:$2b$04$abcdefghijklmnopqrstuuiFmBv/9Mcu1OansfXyDfsdGqryTgAAO";
export const REGISTRY_CREDENTIALS = "AWS:ministack-auth-token";

/** Puts the test's own tools on the PATH, keeps their files in `folder`, and sends any download to `endpoint`. */
export function toolEnvironment(folder: string, endpoint: string): Record<string, string> {
  // With a mirror alone, Terraform asks no registry.
  const mirror = JSON.stringify(installedTool("conda/terraform-provider-aws/plugins"));
  writeFileSync(
    join(folder, "terraformrc"),
    `provider_installation {\n  filesystem_mirror {\n    path = ${mirror}\n  }\n}\n`,
  );
  writeFileSync(join(folder, "config.json"), "{}");
  writeFileSync(
    join(folder, "storage.conf"),
    `[storage]\ndriver = "vfs"\ngraphroot = "${folder}/images"\nrunroot = "${folder}/run"\n`,
  );
  return {
    PATH: `${["terraform", "opentofu", "helm", "kubernetes"].map(condaBin).join(":")}:${process.env.PATH}`,
    SLIPWAY_TOOLS_MIRROR: endpoint,
    SLIPWAY_CONTAINER_ENGINE: "buildah",
    BUILDAH_ISOLATION: "chroot",
    CONTAINERS_STORAGE_CONF: join(folder, "storage.conf"),
    DOCKER_CONFIG: folder,
    TF_CLI_CONFIG_FILE: join(folder, "terraformrc"),
  };
}

/** Gives this process, and so the runner in it, the environment above. Returns what undoes it. */
export function useTools(endpoint: string, more: Record<string, string> = {}): () => void {
  const folder = mkdtempSync(join(tmpdir(), "slipway-tools-"));
  const env = { AWS_ENDPOINT_URL: endpoint, ...toolEnvironment(folder, endpoint), ...more };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  return () => {
    vi.unstubAllEnvs();
    rmSync(folder, { recursive: true, force: true });
  };
}

/** The reference registry, which demands the emulator's ECR token. */
export async function startRegistry(): Promise<{ host: string; stop(): Promise<void> }> {
  const folder = mkdtempSync(join(tmpdir(), "slipway-registry-"));
  const host = `127.0.0.1:${await freePort()}`;
  writeFileSync(join(folder, "logins"), `${REGISTRY_LOGIN}\n`);
  const config = {
    version: "0.1",
    storage: { filesystem: { rootdirectory: folder } },
    http: { addr: host },
    auth: { htpasswd: { realm: "test", path: join(folder, "logins") } },
  };
  writeFileSync(join(folder, "config.yml"), JSON.stringify(config));
  const child = spawn("docker-registry", ["serve", join(folder, "config.yml")], { stdio: "ignore" });
  await once(child, "spawn");
  const exited = once(child, "exit");
  await vi.waitFor(() => fetch(`http://${host}/v2/`), { timeout: 60_000 });
  return {
    host,
    async stop() {
      child.kill("SIGKILL");
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** This machine's shell and its libraries under `root/`, so that an image `FROM scratch` can `RUN`. */
export function shellFiles(): Files {
  const libraries = execFileSync("ldd", ["/bin/sh"], { encoding: "utf8" }).match(/\/\S+/g) ?? [];
  return Object.fromEntries(["/bin/sh", ...libraries].map((path) => [`root${path}`, readFileSync(path)]));
}

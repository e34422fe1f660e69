import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Hono } from "hono";
import { expect, it, onTestFinished, vi } from "vitest";
import { secret, text } from "../runner/harness.js";
import { temporaryFolder } from "../support/folders.js";
import { writeFiles } from "../support/git-repository.js";
import { serveOnLoopback } from "../support/loopback-server.js";
import { scriptedAws } from "./support/scripted-aws.js";
import { checkoutOf, runStep, STAGE } from "./support/step-run.js";

// Real builds are in test/aws, with buildah. These tests pin what the step asks of Docker, which needs a daemon to run.

const TYPE = "DEVRAMPS:DOCKER:BUILD";

/** Stand-ins for the engines that record their arguments, environment and login. */
async function buildWith({ daemonRuns = true, builderStarts = true, pushStatus = 0, arrives = true } = {}) {
  const folder = temporaryFolder();
  const recorder = (name: string, versionStatus: number) => `#!/bin/sh
    [ "$1" = version ] && exit ${versionStatus}
    verb=$1; [ "$1" != buildx ] || verb=$2
    printf '%s\\n' ${name} "$@" "MODE=$MODE" > "${folder}/$verb"
    [ "$verb" != create ] || exit ${builderStarts ? 0 : 1}
    cp "\${REGISTRY_AUTH_FILE:-$DOCKER_CONFIG/config.json}" "${folder}/login"
    [ "$1" != push ] || { echo "pushing"; exit ${pushStatus}; }`;
  const settings = JSON.stringify({ credsStore: "desktop", auths: { "hub.example": { auth: "own" } } });
  writeFiles(folder, {
    "bin/docker": recorder("docker", daemonRuns ? 0 : 1),
    "bin/buildah": recorder("buildah", 0),
    "config.json": settings,
  });
  for (const name of ["docker", "buildah"]) chmodSync(join(folder, "bin", name), 0o755);

  const tagged: string[] = [];
  const registry = await serveOnLoopback(
    new Hono()
      .get("*", (c) => (arrives && existsSync(join(folder, "push")) ? c.json({}) : c.notFound()))
      .put("*", (c) => c.json(tagged.push(c.req.path))),
  );
  onTestFinished(registry.close);
  await scriptedAws(TYPE, { "ecr:GetAuthorizationToken": { authorizationData: [{ authorizationToken: "dG9rZW4=" }] } });
  vi.stubEnv("SLIPWAY_REGISTRY_ENDPOINT", registry.url);
  vi.stubEnv("SLIPWAY_CONTAINER_ENGINE", "");
  vi.stubEnv("DOCKER_CONFIG", folder);
  vi.stubEnv("PATH", `${folder}/bin:${process.env.PATH}`);

  const location = { kind: "image", ...STAGE, repository: "shop", tag: "key1" } as const;
  const run = await runStep(
    TYPE,
    {
      dockerfile: "/app/Dockerfile",
      build_root: "/app",
      target: "live",
      env: ["MODE=fast"],
      args: { kind: "list", items: [text("SIZE=2"), text("TOKEN=", secret("NPM"))] },
    },
    {
      checkout: checkoutOf({ "app/Dockerfile": "FROM scratch" }),
      secrets: { NPM: "hunter2-hunter2" },
      work: { produces: { kind: "image", id: "shop", contentKey: "key1", location } },
    },
  );
  const recorded = (name: string) => readFileSync(join(folder, name), "utf8").trim();
  return { run, host: new URL(registry.url).host, recorded, tagged, settings };
}

it("builds with Docker from the registry's layer cache, logged in without touching the machine's settings", async () => {
  const { run, host, recorded, tagged, settings } = await buildWith();
  expect(run.outputs.image_tag).toBe("key1");
  expect(recorded("create")).toContain("--name=slipway-host\n--driver=docker-container\n--bootstrap");
  const cache = `type=registry,ref=${host}/shop:build-cache-stages,registry.insecure=true`;
  expect(recorded("build").split("\n")).toEqual([
    "docker",
    "buildx",
    "build",
    "--builder=slipway-host",
    "--load",
    `--cache-from=${cache}`,
    `--cache-to=${cache},mode=max,image-manifest=true,oci-mediatypes=true,ignore-error=true`,
    expect.stringMatching(/^--file=.*\/app\/Dockerfile$/),
    `--tag=${host}/shop:key1`,
    "--platform=linux/amd64",
    "--target=live",
    "--build-arg=SIZE=2",
    expect.stringMatching(/^--secret=id=TOKEN,src=/),
    expect.stringMatching(/\/app$/),
    "MODE=fast",
  ]);
  expect(tagged).toEqual([]);
  expect(JSON.parse(recorded("login"))).toEqual({
    credsStore: "desktop",
    credHelpers: { [host]: "" },
    auths: { "hub.example": { auth: "own" }, [host]: { auth: "dG9rZW4=" } },
  });
  expect(recorded("config.json")).toBe(settings);
});

it("caches the last stage, and warns, where Docker cannot start a builder", async () => {
  const { run, host, recorded, tagged } = await buildWith({ builderStarts: false });
  expect(recorded("build")).toContain(
    `docker\nbuild\n--cache-from=${host}/shop:build-cache\n--build-arg=BUILDKIT_INLINE_CACHE=1`,
  );
  expect(tagged).toEqual(["/v2/shop/manifests/build-cache"]);
  expect(run.log).toContain("only the image's last stage is cached");
});

it("turns to buildah where Docker has no daemon", async () => {
  const { host, recorded } = await buildWith({ daemonRuns: false });
  expect(recorded("push")).toContain(`buildah\npush\n--tls-verify=false\n${host}/shop:key1`);
});

it("takes the other run's image where ECR refuses its push because the tag exists by then", async () => {
  const { run } = await buildWith({ pushStatus: 1 });
  expect(run.outputs.image_tag).toBe("key1");
  expect(run.log).toContain("Another run has pushed this image");
});

it.each([
  [1, "docker push exited with code 1:\npushing"],
  [0, "the registry does not have"],
])("fails where a push exits with %i and the image is not there", async (pushStatus, message) => {
  expect((await buildWith({ pushStatus, arrives: false })).run.error).toContain(message);
});

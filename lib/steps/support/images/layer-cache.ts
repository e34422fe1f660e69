import type { StepContext } from "../../../step-kit/step.js";
import type { ContainerEngine } from "./container-engine.js";
import type { Repository } from "./registry.js";

// `bootstrap` lets only the tags that start with `build-cache` move.
const EVERY_STAGE_TAG = "build-cache-stages";
const LAST_STAGE_TAG = "build-cache";
/** Not from Docker Hub, which limits pulls by address, and CodeBuild's addresses are shared. */
const BUILDKIT_IMAGE = "public.ecr.aws/vend/moby/buildkit:buildx-stable-1";

export interface CachedBuild {
  /** The engine's build command, with the options that cache layers. */
  command: string[];
  /** A tag to point at the pushed image, where the image itself is the next build's cache. */
  tagAfterPush?: string;
}

/** BuildKit's cache of every stage. ECR takes it only as an OCI image manifest. */
export function registryCache(address: string, isPlainHttp: boolean): { from: string; to: string } {
  const from = `type=registry,ref=${address}:${EVERY_STAGE_TAG}${isPlainHttp ? ",registry.insecure=true" : ""}`;
  return { from, to: `${from},mode=max,image-manifest=true,oci-mediatypes=true,ignore-error=true` };
}

/** Docker's default builder cannot export a cache, so this starts one that can. */
export async function cachedBuild(
  context: StepContext,
  engine: ContainerEngine,
  { address, origin }: Repository,
  env: Record<string, string>,
): Promise<CachedBuild> {
  if (engine !== "docker") return { command: ["build", "--layers"] };
  // A registry without TLS is on this machine, which a builder reaches only from the machine's own network.
  const isPlainHttp = origin.protocol === "http:";
  // Docker finds the builder's container by this name, so a machine keeps one and a cancelled job leaks none.
  const builder = isPlainHttp ? "slipway-host" : "slipway";
  const create = [
    ...["buildx", "create", `--name=${builder}`, "--driver=docker-container", "--bootstrap"],
    `--driver-opt=image=${process.env.SLIPWAY_BUILDKIT_IMAGE || BUILDKIT_IMAGE}`,
    ...(isPlainHttp ? ["--driver-opt=network=host"] : []),
  ];
  if ((await context.exec(engine, create, { env })).exitCode === 0) {
    const { from, to } = registryCache(address, isPlainHttp);
    return {
      command: ["buildx", "build", `--builder=${builder}`, "--load", `--cache-from=${from}`, `--cache-to=${to}`],
    };
  }
  context.log("Warning: Docker could not start a BuildKit container, so only the image's last stage is cached");
  return {
    command: ["build", `--cache-from=${address}:${LAST_STAGE_TAG}`, "--build-arg=BUILDKIT_INLINE_CACHE=1"],
    tagAfterPush: LAST_STAGE_TAG,
  };
}

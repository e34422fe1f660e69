import { createHash } from "node:crypto";
import { createWriteStream, existsSync } from "node:fs";
import { chmod, mkdir, mkdtemp, rename, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { extract } from "tar";
import { messageOf, UserError } from "../../base/errors.js";
import type { StepContext } from "../../step-kit/step.js";
import { TOOLS, type ToolName } from "./tool-releases.js";
import { withZip } from "./zip.js";

export interface Tool {
  command: string;
  version: string;
}

function isOlder(version: string, other: string): boolean {
  return version.localeCompare(other, "en", { numeric: true }) < 0;
}

/** What a program on the PATH prints, or undefined where it is missing or fails. */
export async function probe(context: StepContext, command: string, args: string[]): Promise<string | undefined> {
  const result = await context
    .exec(command, args, { capture: true, env: { CHECKPOINT_DISABLE: "1" } })
    .catch(() => undefined);
  context.signal.throwIfAborted();
  return result?.exitCode === 0 ? result.stdout : undefined;
}

async function get(url: string, signal: AbortSignal): Promise<Response> {
  const advice = "Check the version, or set SLIPWAY_TOOLS_MIRROR where the publisher cannot be reached.";
  const response = await fetch(url, { signal }).catch((error: Error) => {
    signal.throwIfAborted();
    throw new UserError(`${url} cannot be downloaded: ${messageOf(error.cause ?? error)}. ${advice}`);
  });
  if (!response.ok) throw new UserError(`${url} cannot be downloaded: HTTP ${response.status}. ${advice}`);
  return response;
}

/** A checksum file has lines of hash and name, or is one bare hash. */
async function publishedChecksum(url: string, fileName: string, signal: AbortSignal): Promise<string> {
  const lines = (await (await get(url, signal)).text()).trim().split("\n");
  const [checksum] =
    lines.map((line) => line.trim().split(/\s+\*?/)).find(([, name = fileName]) => name === fileName) ?? [];
  if (!checksum) throw new UserError(`${url} has no checksum for ${fileName}`);
  return checksum;
}

async function download(url: string, file: string, signal: AbortSignal): Promise<string> {
  const { body } = await get(url, signal);
  const hash = createHash("sha256");
  async function* hashed() {
    for await (const chunk of body ?? []) {
      hash.update(chunk);
      yield chunk;
    }
  }
  await pipeline(hashed, createWriteStream(file), { signal });
  return hash.digest("hex");
}

/** A publisher's host, or the mirror that replaces it. */
export function originOf(publisher: string, env: NodeJS.ProcessEnv = process.env): string {
  return (env.SLIPWAY_TOOLS_MIRROR || publisher).replace(/\/+$/, "");
}

export const PINNED = "the checksum that Slipway pins";

/** `authority` says where the expected SHA-256 comes from. */
export async function downloadVerified(
  { url, expected, authority }: { url: string; expected: string; authority: string },
  file: string,
  signal: AbortSignal,
): Promise<void> {
  const actual = await download(url, file, signal);
  if (actual !== expected)
    throw new UserError(`${url} does not match ${authority}: its SHA-256 is ${actual}, not ${expected}`);
}

/** Extracts the program beside its download, under the tool's name. A download that is no archive is the program. */
async function unpack(file: string, name: ToolName): Promise<void> {
  const cwd = dirname(file);
  if (file.endsWith(".tar.gz")) {
    await extract({ file, cwd, strip: 1, filter: (path) => basename(path) === name });
  } else if (file.endsWith(".zip")) {
    await withZip(file, basename(file), async (files) => {
      const program = files.find(({ path }) => path === name);
      if (!program) throw new UserError(`${basename(file)} does not hold ${name}`);
      await pipeline(await program.open(), createWriteStream(join(cwd, name)));
    });
  }
}

async function install(context: StepContext, name: ToolName, version: string): Promise<string> {
  const release = TOOLS[name];
  const [os, arch] = [process.platform, process.arch === "x64" ? "amd64" : process.arch];
  const folder = join(context.cache, "tools", `${name}-${version}-${os}-${arch}`);
  const command = join(folder, name);
  if (existsSync(command)) return command;

  const origin = originOf(release.origin);
  const path = release.path(version, os, arch);
  const pinned = version === release.pinned ? release.checksums[`${os}_${arch}`] : undefined;
  const authority = pinned ? PINNED : "its publisher's checksum file";
  const expected =
    pinned ??
    (await publishedChecksum(`${origin}/${release.checksumPath(version, path)}`, basename(path), context.signal));

  // Other jobs share the cache, so the verified program is moved into it by an atomic rename.
  await mkdir(folder, { recursive: true });
  const staging = await mkdtemp(join(folder, "download-"));
  try {
    const file = join(staging, basename(path));
    await downloadVerified({ url: `${origin}/${path}`, expected, authority }, file, context.signal);
    await unpack(file, name);
    await chmod(join(staging, name), 0o755);
    await rename(join(staging, name), command);
  } finally {
    await rm(staging, { recursive: true, force: true });
  }
  context.log(`Downloaded ${name} ${version} and verified it against ${authority}`);
  return command;
}

/** Uses the tool on the PATH if its version fits. Otherwise downloads and verifies the requested or pinned version. */
export async function findTool(context: StepContext, name: ToolName, asked?: string): Promise<Tool> {
  const { pinned, oldest, versionArgs } = TOOLS[name];
  if (asked && isOlder(asked, oldest))
    throw new UserError(`${name} ${asked} is too old: Slipway needs ${oldest} or later`);
  if (process.env.SLIPWAY_PINNED_TOOLS !== "true") {
    const version = (await probe(context, name, versionArgs))?.match(/\bv(\d+\.\d+\.\d+(?:-[a-z0-9]+)?)/)?.[1];
    if (version && (asked ? version === asked : !isOlder(version, oldest))) {
      context.log(`Using ${name} ${version} from the PATH`);
      return { command: name, version };
    }
  }
  const version = asked ?? pinned;
  return { command: await install(context, name, version), version };
}

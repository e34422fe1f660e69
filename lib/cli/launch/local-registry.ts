import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { chmod, copyFile, mkdir, readdir, readFile, realpath, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { Invalid, messageOf, problem } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import type { Blobs } from "../../control/ports.js";
import type { CustomStepSpec } from "../../plan/catalog.js";
import { bundleBlob } from "../../plan/resources.js";
import { Masker } from "../../runner/masking/masker.js";
import { inheritedEnvironment } from "../../runner/process/environment.js";
import { JobFolder } from "../../runner/process/job-folder.js";
import { Processes } from "../../runner/process/processes.js";
import { JobLog } from "../../runner/transport/job-log.js";
import { type Manifest, readManifest, specsOf, typeConflict, typesOf } from "../../step-kit/registry-manifest.js";
import { Limit } from "../../step-kit/stopping.js";
import { buildRegistry } from "../../steps/custom/build.js";
import { registryBuild } from "../../steps/custom/registry-build.js";
import { sdkPackage } from "../../steps/custom/sdk-package.js";
import type { Host } from "../../steps/custom/wire.js";

export interface LocalRegistryOptions {
  folders: string[];
  home: string;
  blobs: Blobs;
  env: NodeJS.ProcessEnv;
  log(line: string): void;
}

interface SourceFile {
  path: string;
  executable: boolean;
}

const LEFT_OUT = new Set(["node_modules", ".git"]);

/** Follows links, so that a build in the copy cannot write to the original through a link. */
async function listFiles(root: string, avoid: string[], folder = ""): Promise<SourceFile[]> {
  const real = await realpath(join(root, folder));
  if (avoid.includes(real)) return [];
  const files: SourceFile[] = [];
  for (const name of (await readdir(real)).sort()) {
    const path = join(folder, name);
    const found = LEFT_OUT.has(name) ? undefined : await stat(join(root, path)).catch(() => undefined);
    if (found?.isDirectory()) files.push(...(await listFiles(root, [...avoid, real], path)));
    else if (found?.isFile()) files.push({ path, executable: (found.mode & 0o100) !== 0 });
  }
  return files;
}

/** The key covers the platform and Node's version, for native modules, and our SDK, which the build contains. */
async function blobFor(root: string, files: SourceFile[]): Promise<string> {
  const hash = createHash("sha256").update(`registry ${process.platform} ${process.arch} ${process.versions.modules}`);
  hash.update(await sdkPackage());
  for (const file of files) hash.update(JSON.stringify([file, sha256(await readFile(join(root, file.path)))]));
  return bundleBlob(hash.digest("hex"));
}

async function withHost<T>({ env, log }: LocalRegistryOptions, work: (host: Host) => Promise<T>): Promise<T> {
  const folder = await JobFolder.create(tmpdir());
  const scratch = folder.path;
  const output = new JobLog(new Masker(), async (_sequence, chunk) => {
    for (const line of Buffer.from(chunk).toString().split("\n")) if (line !== "") log(line);
  });
  const processes = new Processes(folder, output);
  const { timeoutMinutes } = registryBuild;
  const whole = new Limit().after(timeoutMinutes * 60, `It timed out after ${timeoutMinutes} minutes.`);
  const exec: Host["exec"] = (command, args, { cwd = scratch, signal } = {}) =>
    processes.run(command, args, {
      cwd,
      env: inheritedEnvironment(env),
      signal: new Limit(whole.signal, signal).signal,
    });
  try {
    return await work({ scratch, exec, log: (line) => output.line(line) });
  } finally {
    whole.release();
    await processes.end();
    await output.close();
    await folder.remove();
  }
}

async function buildFolder(
  folder: string,
  options: LocalRegistryOptions,
): Promise<{ blob: string; manifest: Manifest }> {
  const { blobs, home } = options;
  await stat(join(folder, "package.json")).catch(() => Promise.reject(new Error("There is no package.json in it.")));
  const files = await listFiles(folder, [await realpath(home).catch(() => home)]);
  const blob = await blobFor(folder, files);
  if ((await blobs.size(blob)) !== undefined) return { blob, manifest: await readManifest(await blobs.open(blob)) };

  options.log(`Building the step registry ${folder}`);
  return withHost(options, async (host) => {
    const copy = join(host.scratch, "source");
    for (const { path, executable } of files) {
      await mkdir(dirname(join(copy, path)), { recursive: true });
      await copyFile(join(folder, path), join(copy, path));
      await chmod(join(copy, path), executable ? 0o755 : 0o644);
    }
    // Hash the copy, in case a file was saved after the original was hashed.
    const built = await blobFor(copy, files);
    const { manifest, archive } = await buildRegistry(host, copy, "package.json");
    await blobs.put(built, createReadStream(archive));
    return { blob: built, manifest };
  });
}

/** The steps of `--registry DIR`. Builds a copy of each folder, once for each content, and leaves the folder alone. */
export async function buildLocalRegistries(options: LocalRegistryOptions): Promise<CustomStepSpec[]> {
  const specs: CustomStepSpec[] = [];
  const owners: Record<string, string> = {};
  for (const folder of new Set(options.folders)) {
    const file = join(folder, "package.json");
    const { blob, manifest } = await buildFolder(folder, options).catch((error: unknown) => {
      throw new Invalid([
        problem("registry-build", `The registry ${folder} cannot be built. ${messageOf(error)}`, file),
      ]);
    });
    const conflict = typeConflict(folder, typesOf(manifest), owners);
    if (conflict) throw new Invalid([problem("duplicate-step-type", conflict, file)]);
    for (const type of typesOf(manifest)) owners[type] = folder;
    specs.push(...specsOf(basename(folder), blob, manifest));
  }
  return specs;
}

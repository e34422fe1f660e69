import { randomBytes } from "node:crypto";
import { lstat, readdir, readFile, readlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { decrypt, encrypt, KEY_BYTES } from "../../../base/cipher.js";
import { UserError } from "../../../base/errors.js";
import { sha256 } from "../../../base/hash.js";
import { onDisk } from "../../../base/raw-path.js";
import { type Packing, packArchive } from "../../../step-kit/archive/pack.js";
import { unpackOwnArchive } from "../../../step-kit/archive/unpack.js";
import type { StepContext } from "../../../step-kit/step.js";

/** Lives in the step's state, which is sealed at rest. Only the holder of `key` can read or alter the blob unnoticed. */
export type SavedPlan = { id: string; blob: string; key: string; version: string };

/** Git's own files, and what `init` makes again on the machine that applies. */
const NOT_CARRIED = /(^|\/)(\.git|\.terraform\/providers|\.terraform\/terraform\.tfstate)$/;

const COMPRESSION_LEVEL = 6;

/** Each file's raw path, with a stamp that changes when the file does. */
export async function surveyFiles(
  root: string,
  folder = "",
  files = new Map<string, string>(),
): Promise<Map<string, string>> {
  const names = await readdir(onDisk(root, folder), "latin1");
  await Promise.all(
    names.map(async (name) => {
      const path = folder ? `${folder}/${name}` : name;
      if (NOT_CARRIED.test(path)) return;
      const found = await lstat(onDisk(root, path), { bigint: true });
      if (found.isDirectory()) await surveyFiles(root, path, files);
      else if (found.isFile() || found.isSymbolicLink()) files.set(path, `${found.ctimeNs} ${found.size}`);
    }),
  );
  return files;
}

/**
 * Stores the plan with all else that planning added to the checkout, since it is applied on another machine: the lock
 * file, downloaded modules, and files such as those of `archive_file`.
 */
export async function savePlan(
  context: StepContext,
  checkedOut: Map<string, string>,
  version: string,
): Promise<SavedPlan> {
  const cwd = await context.workspace();
  const made: Packing = new Map();
  for (const [path, stamp] of await surveyFiles(cwd)) {
    if (checkedOut.get(path) === stamp) continue;
    const isLink = (await lstat(onDisk(cwd, path))).isSymbolicLink();
    made.set(path, { target: isLink ? await readlink(onDisk(cwd, path), "latin1") : undefined });
  }
  const file = join(context.scratch, "plan.sealed");
  await packArchive(cwd, made, file, COMPRESSION_LEVEL, context.signal);
  const archive = await readFile(file);
  const id = sha256(archive).slice(0, 12);
  const key = randomBytes(KEY_BYTES);
  await writeFile(file, encrypt(key, archive));
  const { blob } = await context.upload(file, `${context.assignment.blobPrefix}plan-${id}`);
  return { id, blob, key: key.toString("base64"), version };
}

export async function restorePlan(context: StepContext, saved: SavedPlan): Promise<void> {
  const file = join(context.scratch, "plan.sealed");
  await context.download(saved.blob, file);
  const sealed = await readFile(file);
  try {
    await writeFile(file, decrypt(Buffer.from(saved.key, "base64"), sealed), { mode: 0o600 });
  } catch {
    throw new UserError(`The stored plan ${saved.id} is not the one that was approved. Nothing was applied.`);
  }
  await unpackOwnArchive(file, await context.workspace(), context.signal);
}

import { randomBytes } from "node:crypto";
import { lstat, readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { create, extract } from "tar";
import { decrypt, encrypt, KEY_BYTES } from "../../../base/cipher.js";
import { UserError } from "../../../base/errors.js";
import { sha256 } from "../../../base/hash.js";
import type { StepContext } from "../../../step-kit/step.js";

/** Lives in the step's state, which is sealed at rest. Only the holder of `key` can read or alter the blob unnoticed. */
export type SavedPlan = { id: string; blob: string; key: string; version: string };

/** Git's own files, and what `init` makes again on the machine that applies. */
const NOT_CARRIED = /(^|\/)(\.git|\.terraform\/providers|\.terraform\/terraform\.tfstate)$/;

/** Each file's path, with a stamp that changes when the file does. */
export async function surveyFiles(
  root: string,
  folder = "",
  files = new Map<string, string>(),
): Promise<Map<string, string>> {
  const entries = await readdir(join(root, folder), { withFileTypes: true });
  await Promise.all(
    entries.map(async (entry) => {
      const path = join(folder, entry.name);
      if (NOT_CARRIED.test(path)) return;
      if (entry.isDirectory()) await surveyFiles(root, path, files);
      else {
        const { ctimeNs, size } = await lstat(join(root, path), { bigint: true });
        files.set(path, `${ctimeNs} ${size}`);
      }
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
  const made = [...(await surveyFiles(cwd))].filter(([path, stamp]) => checkedOut.get(path) !== stamp);
  // To tar, a name that starts with @ is another archive.
  const archive = await create(
    { cwd, gzip: true },
    made.map(([path]) => `./${path}`),
  ).concat();
  const id = sha256(archive).slice(0, 12);
  const key = randomBytes(KEY_BYTES);
  const file = join(context.scratch, "plan.sealed");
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
  await extract({ file, cwd: await context.workspace(), preserveOwner: false });
}

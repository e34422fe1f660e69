import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { Invalid } from "../../base/errors.js";
import { randomKey } from "../../base/hash.js";
import { MAX_FILE_BYTES } from "../../step-kit/protocol.js";
import type { Control } from "../control.js";
import { buildTable } from "../jobs/builds.js";
import type { FileChoice, Release } from "../model/release.js";
import type { ReleaseFile } from "../model/run.js";
import { BlobKeys } from "../store/keys.js";

/** Release files expire as builds do: once nothing has used them for the retention period. */
export async function keepFile(control: Control, blob: string): Promise<void> {
  await buildTable(control).set(blob, { contentKey: blob, blob, usedAt: control.clock.now() });
}

export async function newUpload(control: Control): Promise<string> {
  const upload = randomKey();
  await keepFile(control, BlobKeys.upload(upload));
  return upload;
}

/** Streams a file into the blob store, and pins it by its hash. */
export async function storeFile(
  control: Control,
  blob: string,
  name: string,
  content: AsyncIterable<Uint8Array>,
): Promise<ReleaseFile> {
  const hash = createHash("sha256");
  let size = 0;
  async function* measured(): AsyncIterable<Uint8Array> {
    for await (const chunk of content) {
      size += chunk.length;
      if (size > MAX_FILE_BYTES)
        throw new Invalid(`${name} is larger than the limit of ${MAX_FILE_BYTES / 2 ** 30} GiB`);
      hash.update(chunk);
      yield chunk;
    }
  }
  await control.blobs.put(blob, Readable.from(measured(), { objectMode: false }));
  return { name, blob, size, sha256: hash.digest("hex") };
}

/** Resolves a choice to a stored file. An upload's hash is taken on trust here, and the runner verifies it. */
export async function pinFile(control: Control, choice: FileChoice): Promise<NonNullable<Release["file"]>> {
  if ("upload" in choice) {
    const blob = BlobKeys.upload(choice.upload);
    const size = await control.blobs.size(blob);
    if (size === undefined) throw new Invalid(`${choice.name} has not been uploaded, or the upload did not finish`);
    await keepFile(control, blob);
    return { name: choice.name, blob, size, sha256: choice.sha256 };
  }
  const { repository, tag, asset } = choice;
  const content = await control.source.releaseAsset(repository, tag, asset);
  const file = await storeFile(control, BlobKeys.upload(await newUpload(control)), asset, content);
  if (choice.sha256 !== undefined && choice.sha256 !== file.sha256) {
    throw new Invalid(`${asset} of ${repository} ${tag} has the SHA-256 ${file.sha256}, not ${choice.sha256}`);
  }
  return { ...file, origin: { repository, tag } };
}

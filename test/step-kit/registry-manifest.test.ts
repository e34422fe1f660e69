import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gunzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { readManifest } from "../../lib/step-kit/registry-manifest.js";
import { packBuild } from "../../lib/steps/custom/archive.js";
import { temporaryFolder } from "../support/folders.js";

const manifest = { folder: "", readsInputFile: true, steps: [{ declaredType: "warm", paramsJsonSchema: {} }] };

async function packed(): Promise<Buffer> {
  const file = join(temporaryFolder(), "build.tgz");
  await packBuild(temporaryFolder(), manifest, file, () => {});
  return readFileSync(file);
}

/** As a response that has already arrived: its pieces and its end follow each other in one tick. */
function arrived(...pieces: Uint8Array[]): Readable {
  const stream = new Readable({ read() {} });
  for (const piece of [...pieces, null]) stream.push(piece);
  return stream;
}

it("reads a build's manifest however its bytes arrive", async () => {
  const bytes = await packed();
  expect(await readManifest(arrived(bytes))).toEqual(manifest);
  expect(await readManifest(Readable.from([...bytes].map((byte) => Buffer.of(byte))))).toEqual(manifest);
});

it("fails on a build that is empty or cut short", async () => {
  await expect(readManifest(arrived())).rejects.toThrow();
  const tar = gunzipSync(await packed());
  for (const length of [40, 520]) await expect(readManifest(arrived(tar.subarray(0, length)))).rejects.toThrow();
});

import { createHash } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { mkdir, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { codeOf, NotFound, UserError } from "../../base/errors.js";
import { randomKey } from "../../base/hash.js";
import { type BlobAccess, MAX_FILE_BYTES, type StoredFile } from "../../step-kit/protocol.js";
import { readText, send, throughOutages } from "./http.js";

type Digest = Omit<StoredFile, "blob">;

/** Called for each attempt, because a presigned address expires. */
export type BlobAccessor = (key: string, mode: "read" | "write") => Promise<BlobAccess>;

export function tooLarge(what: string, size: number): UserError {
  return new UserError(`${what} is ${size} bytes, and the limit is ${MAX_FILE_BYTES / 1024 ** 3} GiB`);
}

/** Moves files to and from the blob store as streams, so that their size costs no memory. */
export class BlobTransfer {
  constructor(private readonly access: BlobAccessor) {}

  async upload(file: string, blob: string, signal: AbortSignal): Promise<StoredFile> {
    const { size } = await stat(file);
    if (size > MAX_FILE_BYTES) throw tooLarge("The file to store", size);
    const attempt = async (): Promise<Digest> => {
      const access = await this.access(blob, "write");
      if (access.kind === "file") return save(createReadStream(file), access.path, signal);
      const hash = createHash("sha256");
      const body = createReadStream(file).pause();
      body.on("data", (chunk) => hash.update(chunk));
      const headers = { ...access.headers, "content-length": `${size}` };
      const response = await send(access.url, { method: "PUT", headers, body, signal });
      const text = await readText(response);
      if (response.statusCode !== 200 && response.statusCode !== 204) throw refusal(blob, response.statusCode, text);
      return { size, sha256: hash.digest("hex") };
    };
    return { blob, ...(await throughOutages(attempt, { signal })) };
  }

  /** Checks the content where its hash is known. */
  async download(stored: { blob: string; sha256?: string }, file: string, signal: AbortSignal): Promise<void> {
    const attempt = async (): Promise<Digest> => {
      const access = await this.access(stored.blob, "read");
      if (access.kind === "file") {
        await stat(access.path).catch((error: unknown) => {
          throw codeOf(error) === "ENOENT" ? refusal(stored.blob, 404, "") : error;
        });
        return save(createReadStream(access.path), file, signal);
      }
      const response = await send(access.url, { method: "GET", headers: access.headers, signal });
      if (response.statusCode !== 200) throw refusal(stored.blob, response.statusCode, await readText(response));
      return save(response, file, signal);
    };
    const { sha256 } = await throughOutages(attempt, { signal });
    if (stored.sha256 === undefined || sha256 === stored.sha256) return;
    await rm(file);
    throw new UserError(`The stored file ${stored.blob} has changed: its SHA-256 is ${sha256}, not ${stored.sha256}`);
  }
}

/** Keeps only the message of S3's error, because the rest of the body repeats the signed request. */
function refusal(blob: string, status: number | undefined, body: string): UserError {
  if (status === 404) return new NotFound(`The stored file ${blob} is no longer there. It may have expired.`);
  const message = /<Message>(.*?)<|"message":"(.*?)"/.exec(body)?.slice(1).join("") ?? "no reason given";
  return new UserError(`The blob store answered ${status} for ${blob}: ${message}`);
}

/** Writes to a temporary name and renames it. The name has a `~`, which no blob's key contains. */
async function save(source: Readable, path: string, signal: AbortSignal): Promise<Digest> {
  const draft = join(dirname(path), `~${randomKey()}`);
  const hash = createHash("sha256");
  let size = 0;
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const chunk of source as AsyncIterable<Buffer>) {
      hash.update(chunk);
      size += chunk.length;
      yield chunk;
    }
  }
  source.on("error", () => {});
  try {
    await mkdir(dirname(path), { recursive: true });
    await pipeline(counted, createWriteStream(draft), { signal });
    await rename(draft, path);
    return { size, sha256: hash.digest("hex") };
  } catch (error) {
    source.destroy();
    await rm(draft, { force: true });
    throw error;
  }
}

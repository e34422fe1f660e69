import { createWriteStream, mkdirSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { open, readFile, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { codeOf, NotFound } from "../base/errors.js";
import { randomKey } from "../base/hash.js";
import type { Blobs } from "../control/ports.js";

const KEY = /^(?!.*(?:^|\/)\.\.?(?:\/|$))[\w.-]+(?:\/[\w.-]+)*\/?$/;
/** Marks a half-written file. No key contains this character, so such a file is never listed. */
const UNFINISHED = "~";

function isMissing(error: unknown): boolean {
  return codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR";
}

export function localBlobs(folder: string): Blobs {
  function fileOf(key: string): string {
    if (!KEY.test(key)) throw new Error(`${JSON.stringify(key)} is not a blob key`);
    return join(folder, key);
  }

  function keysUnder(prefix: string): string[] {
    try {
      return readdirSync(fileOf(prefix), { withFileTypes: true })
        .filter((entry) => !entry.name.includes(UNFINISHED))
        .flatMap((entry) => (entry.isDirectory() ? keysUnder(`${prefix}${entry.name}/`) : prefix + entry.name));
    } catch (error) {
      if (isMissing(error)) return [];
      throw error;
    }
  }

  return {
    async put(key, content) {
      const file = fileOf(key);
      const unfinished = file + UNFINISHED + randomKey();
      mkdirSync(dirname(file), { recursive: true });
      try {
        if (content instanceof Uint8Array) writeFileSync(unfinished, content);
        else await pipeline(content, createWriteStream(unfinished));
        renameSync(unfinished, file);
      } catch (error) {
        rmSync(unfinished, { force: true });
        throw error;
      }
    },

    async get(key) {
      return readFile(fileOf(key)).catch((error: unknown) => (isMissing(error) ? undefined : Promise.reject(error)));
    },

    async open(key) {
      const handle = await open(fileOf(key)).catch((error: unknown) => {
        throw isMissing(error) ? new NotFound(`The stored file ${key} is gone`) : error;
      });
      return handle.createReadStream();
    },

    async size(key) {
      const found = statSync(fileOf(key), { throwIfNoEntry: false });
      return found?.isFile() ? found.size : undefined;
    },

    async list(prefix, { after = "", limit } = {}) {
      return keysUnder(prefix)
        .filter((key) => key > after)
        .sort()
        .slice(0, limit);
    },

    async delete(keyOrPrefix) {
      await rm(fileOf(keyOrPrefix), { force: true, recursive: keyOrPrefix.endsWith("/") });
    },

    async access(key) {
      return { kind: "file", path: fileOf(key) };
    },
  };
}

import { Sha256 } from "@aws-crypto/sha256-js";
import type { FileChoice } from "../../control/model/release.js";
import { read } from "../core/api.js";

/** Hashes in chunks, because the browser's own digest needs the whole file in memory. */
async function sha256Of(file: File): Promise<string> {
  const hash = new Sha256();
  const reader = file.stream().getReader();
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) hash.update(piece.value);
  return Array.from(await hash.digest(), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** Uses XMLHttpRequest, because `fetch` reports no upload progress. */
function put(
  file: File,
  url: string,
  headers: Record<string, string>,
  onProgress: (share: number) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("PUT", url);
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / Math.max(1, total));
    request.onloadend = () => {
      const why = request.status === 0 ? "the connection was lost" : `the store answered ${request.status}`;
      if (request.status >= 200 && request.status < 300) resolve();
      else reject(new Error(`${file.name} could not be uploaded: ${why}.`));
    };
    request.send(file);
  });
}

export async function upload(file: File, onProgress: (share: number) => void): Promise<FileChoice> {
  const { upload: id, url, headers } = await read("createUpload", {});
  const [sha256] = await Promise.all([sha256Of(file), put(file, url, headers, onProgress)]);
  return { upload: id, name: file.name, sha256 };
}

import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf } from "../../base/errors.js";
import { MINUTE, SECOND } from "../../base/time.js";

const SILENCE_MS = 40 * SECOND;
const MAX_TEXT_BYTES = 32 * 1024 * 1024;
const NETWORK_FAULT =
  /^(?:ECONN|ETIMEDOUT|EPIPE|EHOST|ENET|ENOTFOUND|EAI_AGAIN|EADDRNOTAVAIL|ERR_STREAM_PREMATURE_CLOSE)/;

/** A temporary failure, which is worth retrying. */
export class Unavailable extends Error {}

export interface HttpRequest {
  method: "GET" | "POST" | "PUT";
  headers: Record<string, string>;
  body?: Uint8Array | Readable;
  signal?: AbortSignal;
}

/** Resolves once the response's headers arrive. Avoids `fetch`, which buffers each upload in case of a redirect. */
export async function send(url: string, { body, ...options }: HttpRequest): Promise<IncomingMessage> {
  const { request } = url.startsWith("https:") ? https : http;
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const outgoing = request(url, { ...options, timeout: SILENCE_MS }, resolve);
    outgoing.on("error", reject).on("timeout", () => {
      outgoing.destroy(new Unavailable(`${new URL(url).host} has been silent for ${SILENCE_MS / SECOND} s`));
    });
    if (body instanceof Readable) {
      outgoing.on("close", () => body.destroy());
      body.on("error", (error) => outgoing.destroy(error)).pipe(outgoing);
    } else outgoing.end(body);
  });
  const status = response.statusCode ?? 0;
  if (status === 408 || status === 429 || status >= 500) {
    throw new Unavailable(`${new URL(url).host} answered ${status}: ${(await readText(response)).slice(0, 300)}`);
  }
  return response;
}

export async function readText(response: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_TEXT_BYTES) throw new Error(`The server's answer is over ${MAX_TEXT_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

export interface Patience {
  /** How long to go on trying. */
  patienceMs?: number;
  signal?: AbortSignal;
}

/** Repeats a request for as long as the network or the server is down, up to a limit. */
export async function throughOutages<T>(attempt: () => Promise<T>, patience: Patience = {}): Promise<T> {
  const { patienceMs = 10 * MINUTE, signal } = patience;
  let deadline: number | undefined;
  for (let pause = 100; ; pause = Math.min(pause * 2, 5 * SECOND)) {
    try {
      return await attempt();
    } catch (error) {
      signal?.throwIfAborted();
      deadline ??= Date.now() + patienceMs;
      const isTransient = error instanceof Unavailable || NETWORK_FAULT.test(codeOf(error) ?? "");
      if (!isTransient || Date.now() >= deadline) throw error;
      await sleep(pause * (0.5 + Math.random() / 2), undefined, { signal });
    }
  }
}

import { createHash } from "node:crypto";
import { createReadStream, createWriteStream, existsSync } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import pLimit from "p-limit";
import * as z from "zod";
import { codeOf, messageOf } from "../../base/errors.js";
import { locate, withoutCredentials } from "../../git/submodules.js";
import { withRetries } from "./fetch-retries.js";
import { basicAuthorization } from "./git.js";

export interface Pointer {
  oid: string;
  size: number;
}

/** The most that GitHub takes in one request. */
const BATCH = 100;
const AT_ONCE = 8;
const MEDIA_TYPE = "application/vnd.git-lfs+json";

const ActionSchema = z.object({ href: z.string(), header: z.record(z.string(), z.string()).nullish() });
const BatchSchema = z.object({
  objects: z.array(
    z.object({
      oid: z.string(),
      authenticated: z.boolean().nullish(),
      actions: z.object({ download: ActionSchema.optional() }).nullish(),
      error: z.object({ message: z.string() }).nullish(),
    }),
  ),
});

/** An answer that asking again would not change. */
class Refusal extends Error {}

/** Where git-lfs looks for the server of a repository. Undefined for a folder. */
export function lfsEndpoint(url: string): string | undefined {
  const place = locate(url);
  return place && `${/^https?:/.test(url) ? new URL(url).origin : `https://${place.host}`}/${place.path}.git/info/lfs`;
}

function fileIn(gitFolder: string, oid: string): string {
  return join(gitFolder, "lfs", "objects", oid.slice(0, 2), oid.slice(2, 4), oid);
}

function distinct(pointers: Pointer[]): Pointer[] {
  return [...new Map(pointers.map(({ oid, size }) => [oid, { oid, size }])).values()];
}

/** A repository's LFS objects, kept where git-lfs keeps them. Content is stored only if it has its pointer's hash. */
export class LfsStore {
  /** Why content was not to be had. */
  refusal: string | undefined;
  /** A failure of the repository's own server, which may pass. */
  outage: string | undefined;

  constructor(
    private readonly gitFolder: string,
    private readonly signal: AbortSignal,
  ) {}

  fileOf(oid: string): string {
    return fileIn(this.gitFolder, oid);
  }

  async copyFrom(gitFolder: string, pointers: Pointer[]): Promise<void> {
    for (const { oid } of distinct(pointers)) {
      const file = fileIn(gitFolder, oid);
      if (existsSync(file))
        await this.keep(oid, () => createReadStream(file)).catch((error) => this.note(error, false));
    }
  }

  /** Uses the Batch API. The token goes only to the repository's own server. */
  async download(address: string, remote: { url: string; token?: string }, pointers: Pointer[]): Promise<void> {
    const endpoint = withoutCredentials(address).replace(/\/$/, "");
    const token = endpoint === lfsEndpoint(remote.url) ? remote.token : undefined;
    const credentials: Record<string, string> = token ? { authorization: basicAuthorization(token) } : {};
    const attempt = (work: () => Promise<unknown>) =>
      withRetries(work, token, this.signal).then(
        () => true,
        (error: unknown) => this.note(error, token !== undefined),
      );
    const wanted = distinct(pointers);
    for (let start = 0; start < wanted.length; start += BATCH) {
      const objects = wanted.slice(start, start + BATCH);
      let answers: z.infer<typeof BatchSchema>["objects"] = [];
      const asked = await attempt(async () => {
        const response = await this.request(`${endpoint}/objects/batch`, {
          method: "POST",
          headers: { ...credentials, accept: MEDIA_TYPE, "content-type": MEDIA_TYPE },
          body: JSON.stringify({ operation: "download", transfers: ["basic"], objects }),
        });
        answers = BatchSchema.parse(await response.json()).objects;
      });
      if (!asked) return;
      await pLimit(AT_ONCE).map(objects, async ({ oid }) => {
        const { actions, error, authenticated } = answers.find((answer) => answer.oid === oid) ?? {};
        if (!actions?.download)
          return this.note(new Refusal(`The LFS server says: ${error?.message ?? "nothing"}`), false);
        const { href, header } = actions.download;
        const headers = new Headers(header ?? {});
        const isOwn = !authenticated && href.startsWith(`${endpoint}/`) && !headers.has("authorization");
        if (isOwn && credentials.authorization) headers.set("authorization", credentials.authorization);
        return attempt(async () => {
          const { body } = await this.request(href, { headers });
          await this.keep(oid, () => body ?? []);
        });
      });
    }
  }

  private async request(url: string, options: RequestInit): Promise<Response> {
    // Name only the host, since a link to an object is a credential.
    const { host } = new URL(url);
    const response = await fetch(url, { ...options, signal: this.signal }).catch((error: Error) => {
      throw new Error(`${host} could not be reached: ${messageOf(error.cause ?? error)}`);
    });
    if (response.ok) return response;
    const said = /"message":\s*"([^"]*)"/.exec(await response.text())?.[1] ?? response.statusText;
    const isPassing = response.status >= 500 || [408, 429].includes(response.status);
    throw new (isPassing ? Error : Refusal)(`${host} returned error: ${response.status} ${said.slice(0, 300)}`);
  }

  private async keep(oid: string, open: () => AsyncIterable<Uint8Array> | Uint8Array[]): Promise<void> {
    const draft = `${this.fileOf(oid)}.part`;
    const hash = createHash("sha256");
    await mkdir(dirname(draft), { recursive: true });
    async function* hashed() {
      for await (const chunk of open()) {
        hash.update(chunk);
        yield chunk;
      }
    }
    try {
      await pipeline(hashed, createWriteStream(draft), { signal: this.signal });
      if (hash.digest("hex") !== oid) throw new Error(`The content found for ${oid} has another hash`);
      await rename(draft, this.fileOf(oid));
    } finally {
      await rm(draft, { force: true });
    }
  }

  private note(error: unknown, isOwnServer: boolean): false {
    this.signal.throwIfAborted();
    if (codeOf(error) === "ENOSPC") throw error;
    if (isOwnServer && !(error instanceof Refusal)) this.outage = messageOf(error);
    else this.refusal = messageOf(error);
    return false;
  }
}

import { Readable } from "node:stream";
import { ReadableStream } from "node:stream/web";
import pLimit from "p-limit";
import * as z from "zod";
import { NotFound, Refused } from "../../base/errors.js";
import type { Connection } from "../../control/integrations.js";
import type { Commit, SourceRef } from "../../control/model/source.js";
import type { Source } from "../../control/ports.js";
import { NotConnected } from "../../git/errors.js";
import { isRefName, MAX_COMPARED_COMMITS, relationOf } from "../../git/history.js";
import { locate, MAX_SUBMODULE_DEPTH, resolveUrl } from "../../git/submodules.js";
import { type ObjectReader, storedTree, submodulesOf, type TreeEntry } from "../../git/tree.js";
import type { RemoteCheckout } from "../../step-kit/protocol.js";
import { type GitHubClient, gitHubClient, isRefusal, webUrl } from "./client.js";

/** GitHub allows an installation 100 concurrent requests, and several functions may be reading at once. */
const REQUESTS_AT_ONCE = 8;
const CACHED_BLOBS = 500;
const CACHED_BLOB_BYTES = 64 * 1024;

const CommitSchema = z.object({
  sha: z.string(),
  /** Null, or empty, where the commit's e-mail address belongs to no account. */
  author: z.object({ login: z.string().optional() }).nullish(),
  commit: z.object({
    message: z.string(),
    author: z.object({ name: z.string().optional() }).nullable(),
    tree: z.object({ sha: z.string() }),
  }),
});
type ApiCommit = z.infer<typeof CommitSchema>;

const ComparisonSchema = z.object({ ahead_by: z.number(), behind_by: z.number(), commits: z.array(CommitSchema) });
const TreeSchema = z.object({
  truncated: z.boolean(),
  tree: z.array(z.object({ path: z.string(), mode: z.string(), sha: z.string() })),
});
const BlobSchema = z.object({ content: z.string(), encoding: z.literal("base64") });
const ReleaseSchema = z.object({ assets: z.array(z.object({ id: z.number(), name: z.string() })) });

function commitOf({ sha, commit, author }: ApiCommit): Commit {
  return { sha, message: commit.message.trimEnd(), author: commit.author?.name ?? "", authorLogin: author?.login };
}

function entriesOf({ tree }: z.infer<typeof TreeSchema>): TreeEntry[] {
  return tree.map(({ path, mode, sha }) => ({ path, mode, id: sha }));
}

function pushed(ref: Exclude<SourceRef, { kind: "none" }>): { repository: string; sha: string } {
  if (ref.kind === "snapshot") throw new NotFound(`The snapshot of ${ref.folder} is on the machine that took it.`);
  return ref;
}

/** `allows` says which repositories may be read as submodules with the connection's credentials. */
export function gitHubSource(connection: Connection, allows: (repository: string) => boolean = () => false): Source {
  const limit = pLimit(REQUESTS_AT_ONCE);
  // Most pushes leave most pipeline files as they were, and each read counts against the hourly limit.
  const blobs = new Map<string, Uint8Array>();

  async function client(): Promise<GitHubClient> {
    const connected = await gitHubClient(connection);
    if (!connected)
      throw new NotConnected("GitHub is not connected. An admin connects it with `slipway github setup`.");
    return connected;
  }

  /** `what` names the object in errors. GitHub answers 409 for an empty repository and 422 for a bad hash. */
  async function get(repository: string, what: string, path: string, parameters: object): Promise<unknown> {
    const send = (await client()).inRepository(repository, "read");
    try {
      return await limit(() => send(`GET /repos/{owner}/{repo}/${path}`, { ...parameters }));
    } catch (error) {
      if (!isRefusal(error, 404, 409, 422)) throw error;
      throw new NotFound(`${repository} has no ${what}, or Slipway may not read it. ${error.message}`);
    }
  }

  /** The listing is used because the answer for a single commit carries its whole diff. */
  async function log(repository: string, ref: string, count: number): Promise<[ApiCommit, ...ApiCommit[]]> {
    const what = `commit, branch or tag "${ref}"`;
    const found = isRefName(ref) ? await get(repository, what, "commits", { sha: ref, per_page: count }) : [];
    const [first, ...rest] = z.array(CommitSchema).parse(found);
    if (!first) throw new NotFound(`${repository} has no ${what}.`);
    return [first, ...rest];
  }

  const cloneUrl = (repository: string): string => `${webUrl(connection)}/${repository}.git`;

  /** The `owner/name` that a submodule's URL names, if that is on this GitHub. */
  function hosted(url: string, parent: string): string | undefined {
    const place = locate(resolveUrl(url, cloneUrl(parent)));
    const isHere = place?.host === new URL(webUrl(connection)).hostname;
    return isHere && /^[\w-][\w.-]*\/[\w.-]+$/.test(place.path) ? place.path : undefined;
  }

  /** The tree of a submodule's commit, or why Slipway does not read it. */
  async function openSubmodule(repository: string, sha: string): Promise<{ rootId: string } | { refusal: string }> {
    if (!allows(repository)) return { refusal: `${repository} is not among the installation's \`repositories\`.` };
    try {
      return { rootId: (await log(repository, sha, 1))[0].commit.tree.sha };
    } catch (error) {
      if (error instanceof NotFound || isRefusal(error, 403, 422)) return { refusal: error.message };
      throw error;
    }
  }

  /** Each repository gets a token of its own. */
  async function checkoutOf(repository: string, sha: string, rootId: string, depth = 0): Promise<RemoteCheckout> {
    const declared = depth < MAX_SUBMODULE_DEPTH ? await submodulesOf(rootId, reader(repository)) : [];
    const submodules = await Promise.all(
      declared.map(async ({ path, url, sha }): Promise<[string, RemoteCheckout][]> => {
        const name = hosted(url, repository);
        if (name === undefined) return [];
        const opened = await openSubmodule(name, sha);
        if ("refusal" in opened) return [[path, { kind: "remote", url: cloneUrl(name), sha, ...opened }]];
        return [[path, await checkoutOf(name, sha, opened.rootId, depth + 1)]];
      }),
    );
    const token = await (await client()).checkoutToken(repository);
    return { kind: "remote", url: cloneUrl(repository), sha, token, submodules: Object.fromEntries(submodules.flat()) };
  }

  function reader(repository: string): ObjectReader {
    const tree = async (id: string, options: object) =>
      TreeSchema.parse(await get(repository, `tree ${id}`, "git/trees/{id}", { id, ...options }));
    return {
      async submodule({ url }, sha) {
        const name = hosted(url, repository);
        if (name === undefined) return undefined;
        const opened = await openSubmodule(name, sha);
        return "rootId" in opened ? { ...opened, reader: reader(name) } : undefined;
      },
      async everything(id) {
        const all = await tree(id, { recursive: 1 });
        return all.truncated ? undefined : entriesOf(all);
      },
      async folder(id) {
        const folder = await tree(id, {});
        if (folder.truncated) throw new Refused(`A folder of ${repository} has more entries than GitHub lists.`);
        return entriesOf(folder);
      },
      async blob(id) {
        const cached = blobs.get(id);
        if (cached) return cached;
        const { content } = BlobSchema.parse(await get(repository, `file ${id}`, "git/blobs/{id}", { id }));
        const bytes = Buffer.from(content, "base64");
        if (blobs.size >= CACHED_BLOBS) blobs.clear();
        if (bytes.length <= CACHED_BLOB_BYTES) blobs.set(id, bytes);
        return bytes;
      },
    };
  }

  return {
    async tree(ref) {
      const { repository, sha } = pushed(ref);
      const [{ commit }] = await log(repository, sha, 1);
      return storedTree(commit.tree.sha, reader(repository));
    },

    commit: async (repository, ref) => commitOf((await log(repository, ref, 1))[0]),

    async compare(repository, base, head) {
      const what = `commits "${base}" and "${head}"`;
      if (!isRefName(base) || !isRefName(head)) throw new NotFound(`${repository} has no ${what}.`);
      try {
        // Without paging, the list ends with the newest commit however many there are.
        const found = ComparisonSchema.parse(await get(repository, what, "compare/{base}...{head}", { base, head }));
        const commits = found.commits.slice(-MAX_COMPARED_COMMITS).reverse().map(commitOf);
        return { relation: relationOf(found.ahead_by, found.behind_by), commits };
      } catch (error) {
        if (!(error instanceof NotFound && /no common ancestor/i.test(error.message))) throw error;
        return { relation: "diverged", commits: (await log(repository, head, MAX_COMPARED_COMMITS)).map(commitOf) };
      }
    },

    async checkout(ref) {
      if (ref.kind === "none") return { kind: "empty" };
      const { repository, sha } = pushed(ref);
      const [{ commit }] = await log(repository, sha, 1);
      return checkoutOf(repository, sha, commit.tree.sha);
    },

    async releaseAsset(repository, tag, name) {
      const { assets } = ReleaseSchema.parse(await get(repository, `release "${tag}"`, "releases/tags/{tag}", { tag }));
      const asset = assets.find((candidate) => candidate.name === name);
      if (!asset) {
        const names = assets.map((candidate) => candidate.name).join(", ") || "none";
        throw new NotFound(`The release "${tag}" of ${repository} has no file "${name}". Its files: ${names}.`);
      }
      const body = await get(repository, `release file "${name}"`, "releases/assets/{id}", {
        id: asset.id,
        headers: { accept: "application/octet-stream" },
        request: { parseSuccessResponseBody: false },
      });
      return body instanceof ReadableStream ? Readable.fromWeb(body) : Readable.from([]);
    },
  };
}

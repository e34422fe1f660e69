import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { type Context, Hono } from "hono";
import { type GitRepository, plainGitEnv } from "./git-repository.js";

export interface HostedRepository extends GitRepository {
  /** By tag, then by file name. */
  releases: Record<string, Record<string, Uint8Array>>;
  /** A recursive listing with more entries than this is cut short. */
  treeLimit: number;
}

export type WithRepository = { Variables: { repository: HostedRepository; name: string } };

export const notFound = (c: Context, message = "Not Found") => c.json({ message }, 404);

function tryGit({ folder }: GitRepository, ...args: string[]): Buffer | undefined {
  try {
    return execFileSync("git", args, { cwd: folder, env: plainGitEnv, stdio: "pipe", maxBuffer: 1 << 28 });
  } catch {
    return undefined;
  }
}

export function logOf(repository: GitRepository, ...args: string[]) {
  const output = tryGit(repository, "log", "-z", "--format=%H%n%T%n%an%n%B", ...args, "--");
  return output
    ?.toString()
    .split("\0")
    .slice(0, -1)
    .map((record) => {
      const [sha, tree, name, ...message] = record.split("\n");
      return { sha: sha!, commit: { message: message.join("\n").trimEnd(), author: { name }, tree: { sha: tree } } };
    });
}

const assetsOf = ({ releases }: HostedRepository) =>
  Object.entries(releases)
    .flatMap(([tag, files]) => Object.entries(files).map(([name, bytes]) => ({ tag, name, bytes })))
    .map((asset, index) => ({ ...asset, id: index + 1 }));

/** The part of GitHub's API that reads a repository, answered by git. */
export const contentsApi = new Hono<WithRepository>()
  .get("/commits", (c) => {
    const commits = logOf(c.var.repository, `-${c.req.query("per_page") ?? 30}`, `${c.req.query("sha")}^{commit}`);
    return commits ? c.json(commits) : notFound(c);
  })
  .get("/compare/:range", (c) => {
    const [base, head] = c.req.param("range").split("...") as [string, string];
    const ahead = logOf(c.var.repository, `${base}..${head}`);
    const behind = logOf(c.var.repository, `${head}..${base}`);
    if (!ahead || !behind) return notFound(c);
    if (!tryGit(c.var.repository, "merge-base", base, head)) {
      return notFound(c, `No common ancestor between ${base} and ${head}.`);
    }
    return c.json({ ahead_by: ahead.length, behind_by: behind.length, commits: ahead.slice(0, 250).reverse() });
  })
  .get("/git/trees/:id", (c) => {
    const recursive = c.req.query("recursive") !== undefined;
    const output = tryGit(c.var.repository, "ls-tree", "-z", ...(recursive ? ["-r", "-t"] : []), c.req.param("id"));
    if (!output) return notFound(c);
    const tree = [...output.toString().matchAll(/(\d+) (\w+) (\w+)\t([^\0]*)\0/g)].map(([, mode, type, sha, path]) => ({
      mode,
      type,
      sha,
      path,
    }));
    const limit = recursive ? c.var.repository.treeLimit : tree.length;
    return c.json({ sha: c.req.param("id"), tree: tree.slice(0, limit), truncated: tree.length > limit });
  })
  .get("/git/blobs/:id", (c) => {
    const content = tryGit(c.var.repository, "cat-file", "blob", c.req.param("id"))?.toString("base64");
    return content === undefined
      ? notFound(c)
      : c.json({ encoding: "base64", content: content.replace(/.{60}/g, "$&\n") });
  })
  .get("/releases/tags/:tag", (c) => {
    const assets = assetsOf(c.var.repository).filter(({ tag }) => tag === c.req.param("tag"));
    return assets.length > 0 ? c.json({ assets: assets.map(({ id, name }) => ({ id, name })) }) : notFound(c);
  })
  .get("/releases/assets/:id", (c) => {
    const asset = assetsOf(c.var.repository)[Number(c.req.param("id")) - 1];
    if (!asset) return notFound(c);
    if (c.req.header("accept") !== "application/octet-stream") return c.json({ id: asset.id, name: asset.name });
    if (!c.req.query("download")) return c.redirect(`${c.req.path}?download=1`);
    return new Response(Buffer.from(asset.bytes), { headers: { "content-type": "application/json" } });
  });

/** Git LFS's Batch API and downloads, over the objects in the repository's own store. */
export async function lfsApi(c: Context, { folder }: GitRepository, path: string): Promise<Response> {
  const fileOf = (oid: string) => join(folder, ".git/lfs/objects", oid.slice(0, 2), oid.slice(2, 4), oid);
  if (c.req.method === "GET") return new Response(readFileSync(fileOf(path.slice(-64))));
  const { objects } = await c.req.json();
  if (objects.length > 100) return c.json({ message: "More than 100 objects specified." }, 413);
  const header = { Authorization: c.req.header("authorization") };
  const answers = objects.map(({ oid, size }: any) =>
    existsSync(fileOf(oid))
      ? { oid, size, actions: { download: { href: c.req.url.replace(/batch$/, oid), header } } }
      : { oid, size, error: { code: 404, message: "Object does not exist on the server" } },
  );
  return c.body(JSON.stringify({ objects: answers }), 200, { "content-type": "application/vnd.git-lfs+json" });
}

/** Git's smart HTTP protocol, for fetching. */
export async function uploadPack(c: Context, { folder }: GitRepository, path: string): Promise<Response> {
  const output = execFileSync("git", ["-c", "uploadpack.allowAnySHA1InWant=true", "http-backend"], {
    input: Buffer.from(await c.req.arrayBuffer()),
    maxBuffer: 1 << 28,
    env: {
      ...plainGitEnv,
      GIT_HTTP_EXPORT_ALL: "1",
      GIT_PROJECT_ROOT: folder,
      GIT_PROTOCOL: c.req.header("git-protocol") ?? "",
      PATH_INFO: `/.git/${path}`,
      QUERY_STRING: new URL(c.req.url).search.slice(1),
      REQUEST_METHOD: c.req.method,
      CONTENT_TYPE: c.req.header("content-type") ?? "",
      HTTP_CONTENT_ENCODING: c.req.header("content-encoding") ?? "",
    },
  });
  const end = output.indexOf("\r\n\r\n");
  const headers = output.subarray(0, end).toString().split("\r\n");
  return new Response(output.subarray(end + 4), {
    headers: headers.map((line) => line.split(": ") as [string, string]),
  });
}

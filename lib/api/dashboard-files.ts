import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { Hono } from "hono";
import { lookup } from "mrmime";
import { codeOf, NotFound } from "../base/errors.js";
import type { Route } from "./route.js";

/** What the page needs to know of its server, so that the dashboard's build holds no copy of it. */
export interface PageData {
  signIn: "local" | "oidc";
  routes: Record<string, Pick<Route, "method" | "path" | "role"> & { isLimitable: boolean }>;
}

const ASSET = /^\w[\w-]*\.(js|css|svg)$/;
const ENCODINGS = [
  { name: "br", suffix: ".br" },
  { name: "gzip", suffix: ".gz" },
];

async function read(path: string, whenMissing: string): Promise<Buffer> {
  try {
    return await readFile(path);
  } catch (error) {
    throw codeOf(error) === "ENOENT" ? new NotFound(whenMissing) : error;
  }
}

/** Serves the dashboard, which holds no data and so needs no sign-in. Any path but an asset's gets index.html. */
export function dashboardFiles(folder: string, data: PageData): Hono {
  const files = new Hono();
  const script = `<script type="application/json" id="page-data">${JSON.stringify(data)}</script>`;

  files.get("/assets/:name", async (context) => {
    const name = context.req.param("name");
    if (!ASSET.test(name)) throw new NotFound("There is no such file.");
    const accepted = (context.req.header("accept-encoding") ?? "").split(/\s*,\s*/);
    const encoding = ENCODINGS.find((candidate) => accepted.includes(candidate.name));
    const content = await read(join(folder, "assets", name + (encoding?.suffix ?? "")), "There is no such file.");
    return context.body(new Uint8Array(content), 200, {
      "content-type": `${lookup(name)}; charset=utf-8`,
      // A file's name holds the hash of its content.
      "cache-control": "public, max-age=31536000, immutable",
      vary: "accept-encoding",
      ...(encoding && { "content-encoding": encoding.name }),
    });
  });

  files.get("*", async (context) => {
    const page = await read(join(folder, "index.html"), "The dashboard has not been built. Run: npm run build");
    return context.html(page.toString().replace("</head>", () => `${script}</head>`));
  });
  return files;
}

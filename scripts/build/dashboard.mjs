import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { promisify } from "node:util";
import { brotliCompress, constants, gzip } from "node:zlib";
import { bundle } from "../bundle.mjs";

const ASSETS = "dist/dashboard/assets";

/** API Gateway compresses nothing, so each file is stored in every encoding. */
async function store({ path, contents }) {
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9 };
  await writeFile(path, contents);
  await writeFile(`${path}.gz`, await promisify(gzip)(contents, { level: 9 }));
  await writeFile(`${path}.br`, await promisify(brotliCompress)(contents, { params }));
}

async function build(entryPoints, plugins = []) {
  const { outputFiles } = await bundle({
    entryPoints,
    plugins,
    outdir: ASSETS,
    entryNames: "[name]-[hash]",
    minify: true,
    format: "esm",
    target: "es2023",
    write: false,
  });
  return outputFiles;
}

export default async function buildDashboard() {
  // The editor is built apart. esbuild's own splitting would put shared helpers in a file that every page must fetch.
  const [editor] = await build(["lib/dashboard/blueprints/code-mirror.ts"]);
  const fetchedLater = {
    name: "editor",
    setup: ({ onResolve }) =>
      onResolve({ filter: /\/code-mirror\.js$/ }, () => ({ path: `./${basename(editor.path)}`, external: true })),
  };
  const firstPage = { main: "lib/dashboard/main.tsx", styles: "lib/dashboard/styles/index.css" };
  const outputFiles = [editor, ...(await build(firstPage, [fetchedLater]))];
  await rm(ASSETS, { recursive: true, force: true });
  await mkdir(ASSETS, { recursive: true });
  await Promise.all(outputFiles.map(store));

  const names = outputFiles.map(({ path }) => basename(path));
  // On AWS each request is a Lambda call, and a new account runs ten at once. So the icon is part of the page.
  const icon = `data:image/svg+xml;base64,${await readFile("lib/dashboard/icon.svg", "base64")}`;
  const page = (await readFile("lib/dashboard/index.html", "utf8")).replace("./icon.svg", icon);
  const hashed = (_address, entry) => `/assets/${names.find((name) => name.startsWith(`${entry}-`))}`;
  await writeFile("dist/dashboard/index.html", page.replace(/\/assets\/(\w+)\.\w+/g, hashed));
}

import { bundleForNode } from "../bundle.mjs";

export default function buildCli() {
  return bundleForNode({
    entryPoints: ["bin/slipway.ts"],
    outdir: "dist/cli",
    // Split, so that a command loads only what it uses.
    splitting: true,
    chunkNames: "chunks/[name]-[hash]",
    // Identifiers are not minified, so that stack traces stay readable.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 500,
    legalComments: "none",
  });
}

import { bundleForNode } from "../bundle.mjs";

export default function buildCli() {
  return bundleForNode({
    entryPoints: ["bin/slipway.ts"],
    outdir: "dist/cli",
    // Split, so that a command loads only what it uses.
    splitting: true,
    chunkNames: "chunks/[name]-[hash]",
    // Names stay, for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 500,
    legalComments: "none",
  });
}

#!/usr/bin/env node
import nodeModule from "node:module";

// Node 20 has no compile cache. The cache covers only modules that load later, so `main` is imported below.
(nodeModule as { enableCompileCache?(): void }).enableCompileCache?.();
// The SDK's notice about future Node versions concerns our releases, not the user.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

const { stdin, stdout, stderr, env } = process;
// A reader that has gone, as with `| head`, is no reason to abandon a deployment.
for (const stream of [stdout, stderr]) stream.on("error", () => {});

const { main } = await import("../lib/cli/main.js");
const code = await main(process.argv.slice(2), { stdin, stdout, stderr, env, cwd: process.cwd() });
await Promise.all([stdout, stderr].map((stream) => new Promise((flushed) => stream.write("", flushed))));
process.exit(code);

#!/usr/bin/env node
import { main } from "../lib/cli/main.js";

// The SDK's notice about future Node versions concerns our releases, not the user.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

const { stdin, stdout, stderr, env } = process;
// A closed pipe, as with `| head`, must not crash a deployment.
for (const stream of [stdout, stderr]) stream.on("error", () => {});

const code = await main(process.argv.slice(2), { stdin, stdout, stderr, env, cwd: process.cwd() });
await Promise.all([stdout, stderr].map((stream) => new Promise((flushed) => stream.write("", flushed))));
process.exit(code);

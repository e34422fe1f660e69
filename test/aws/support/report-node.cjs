// Preloaded in a container, so that a test can tell which Node ran the runner.
const { writeFileSync } = require("node:fs");

if (process.argv[1]?.endsWith("/runner.mjs")) writeFileSync(`${process.env.HOME}/.runner-node`, process.versions.node);

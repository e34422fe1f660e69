// Prints the table of docs/internals/performance.md. With names, such as `npm run bench -- runs log`, only those rows.
import { availableParallelism, cpus, loadavg, type } from "node:os";
import { compiling, validating } from "./authoring.mjs";
import { dashboard } from "./dashboard.mjs";
import { artifact, log, masking, release } from "./large-data.mjs";
import { monorepo } from "./monorepo/rows.mjs";
import { runs, workspaces } from "./runs.mjs";
import { Scratch } from "./scratch.mjs";
import { overview, webhook } from "./services.mjs";

/** Each gives rows: the work, Slipway's figure, what it stands beside, the target, and whether that is met. */
const BENCHMARKS = {
  runs,
  validating,
  compiling,
  log,
  masking,
  workspaces,
  webhook,
  artifact,
  release,
  overview,
  dashboard,
  monorepo,
};

const asked = process.argv.slice(2);
const unknown = asked.filter((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown.length > 0) {
  console.error(`Unknown benchmark ${unknown.join(", ")}. They are ${Object.keys(BENCHMARKS).join(", ")}.`);
  process.exit(2);
}

const [loadAtStart] = loadavg();
const rows = [];
for (const name of asked.length > 0 ? asked : Object.keys(BENCHMARKS)) {
  const [scratch, began] = [new Scratch(), Date.now()];
  const leave = () => scratch.remove().finally(() => process.exit(130));
  process.once("SIGINT", leave);
  try {
    rows.push(...(await BENCHMARKS[name](scratch)));
  } catch (error) {
    // The other rows are still worth having.
    console.error(error);
    rows.push({ work: name, figure: "**failed**" });
    process.exitCode = 1;
  } finally {
    await scratch.remove();
    process.off("SIGINT", leave);
  }
  console.error(`${name}: ${Math.round((Date.now() - began) / 1000)} s`);
}

const verdict = (met) => (met === undefined ? "" : met ? "met" : "**missed**");
const lines = [
  ["Work", "Slipway", "Beside it", "Target", "Result"],
  ["---", "---", "---", "---", "---"],
  ...rows.map(({ work, figure, beside = "", target = "none", met }) => [work, figure, beside, target, verdict(met)]),
];
console.log(lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n"));
console.log(
  `\nMeasured on ${availableParallelism()} cores of ${cpus()[0]?.model.trim()}, with ${type()} and Node ` +
    `${process.versions.node}. The load average at the start was ${loadAtStart.toFixed(1)}.`,
);

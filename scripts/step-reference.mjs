// Writes docs/reference/steps.md from the built-in steps' specs. A unit test fails when the page is stale.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { z } from "zod";
import { bundleForNode } from "./bundle.mjs";

const INTRODUCTION = `# Step reference

<!-- Generated from lib/steps by \`node scripts/step-reference.mjs\`. -->

The built-in step and artifact types of a pipeline. A type may start with \`DEVRAMPS:\` or \`SLIPWAY:\`.
[Deploying with the built-in steps](../guides/deploying.md) and [Terraform](../guides/terraform.md) describe how they behave.

**† marks a param whose name is Slipway's own.** DevRamps' name for it is unknown, or DevRamps has no such param, so an
existing pipeline may spell it differently. \`slipway validate\` then lists the names that it accepts.

A path starts at the repository's root. A later step reads an output as \`\${{ steps.<id>.<output> }}\`.
\`slipway bootstrap\` grants each stage's role the IAM actions of the types that its pipeline uses.`;

const SECTIONS = [
  ["Steps", ["step"]],
  ["Artifacts", ["image", "bundle"]],
];
const RUNS_ON = {
  control: "the state machine",
  light: "Lambda",
  task: "Fargate",
  build: "CodeBuild",
};
const TYPE_WORDS = { string: "text", object: "map", array: "list", integer: "number" };

const code = (text) => `\`${text}\``;

/** Pads the table as the formatter would, so that the linter and the staleness test agree. */
function table(head, rows) {
  const cells = [head, ...rows].map((row) => row.map((cell) => cell.replaceAll("|", "\\|")));
  const widths = head.map((_, column) => Math.max(...cells.map((row) => row[column].length)));
  return cells
    .toSpliced(
      1,
      0,
      widths.map((width) => "-".repeat(width)),
    )
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`)
    .join("\n");
}

function typeOf(schema) {
  if (schema.enum) return schema.enum.map(code).join(", ");
  if (schema.anyOf) return [...new Set(schema.anyOf.map(typeOf))].join(" or ");
  return TYPE_WORDS[schema.type] ?? schema.type ?? "any";
}

function paramRows(step) {
  const { properties = {} } = z.toJSONSchema(step.params, { io: "input" });
  const timeout = {
    type: "number",
    default: step.timeoutMinutes,
    description: "The time limit. Waiting for approval does not count.",
  };
  const all = step.compute === "control" ? properties : { ...properties, timeout_minutes: timeout };
  return Object.entries(all).map(([name, schema]) => {
    const aliases = Object.keys(step.paramAliases ?? {}).filter((alias) => step.paramAliases[alias] === name);
    const fallback = "default" in schema ? code(JSON.stringify(schema.default).replace(/^"(.+)"$/, "$1")) : "";
    return [
      code(name) + (step.vendorParams.includes(name) ? "" : " †"),
      step.paths?.[name] ? "path" : typeOf(schema),
      step.params.shape[name]?.safeParse(undefined).success === false ? "required" : fallback,
      schema.description + (aliases.length > 0 ? ` Also spelt ${aliases.map(code).join(", ")}.` : ""),
    ];
  });
}

function outputsOf({ outputs }) {
  if (outputs === "any") return "Its outputs are whatever it sets when it runs.";
  const rows = Object.entries(outputs).map(([name, meaning]) => [code(name), meaning]);
  return rows.length > 0 && table(["Output", "Meaning"], rows);
}

function section(step) {
  const rule = step.check?.(new Set());
  return [
    `### ${step.type}`,
    step.summary + (step.typeAliases ? ` Also spelt ${step.typeAliases.map(code).join(", ")}.` : ""),
    table(["Param", "Type", "Default", "Meaning"], paramRows(step)),
    rule && `${rule.replace(/\.$/, "")}.`,
    step.role === "step" && outputsOf(step),
    step.iam.length > 0 && `IAM: ${step.iam.map(code).join(", ")}.`,
  ];
}

export function stepReference(steps) {
  const documented = steps.filter((step) => step.role !== "internal");
  const overview = documented.map((step) => [
    `[${code(step.type)}](#${step.type.toLowerCase().replaceAll(":", "")})`,
    RUNS_ON[step.compute],
    step.needsAws ? "yes" : "no",
  ]);
  const blocks = [
    INTRODUCTION,
    table(["Type", "On AWS it runs in", "A local run needs `--aws`"], overview),
    ...SECTIONS.flatMap(([title, roles]) => [
      `## ${title}`,
      ...documented.filter((step) => roles.includes(step.role)).flatMap(section),
    ]),
  ];
  return `${blocks.filter(Boolean).join("\n\n")}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  process.chdir(fileURLToPath(new URL("..", import.meta.url)));
  // The folder is inside the project, so that the bundle can resolve its external packages.
  const folder = mkdtempSync(join("node_modules", ".step-reference-"));
  try {
    const outfile = join(folder, "steps.mjs");
    await bundleForNode({ entryPoints: ["lib/steps/index.ts"], outfile, packages: "external" });
    writeFileSync("docs/reference/steps.md", stepReference((await import(pathToFileURL(outfile))).builtInSteps));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

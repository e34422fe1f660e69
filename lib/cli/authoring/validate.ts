import { type Diagnostic, hasErrors } from "../../base/errors.js";
import { readBlueprint } from "../../language/blueprint/index.js";
import { readPipeline } from "../../language/pipeline/index.js";
import type { PipelineReading } from "../../language/types.js";
import type { StepCatalog } from "../../plan/catalog.js";
import { loadCatalog } from "../launch/catalog.js";
import { asShown, findDefinitions } from "../launch/definitions.js";
import type { Cli } from "../terminal/cli.js";
import { renderDiagnostics } from "../terminal/diagnostics.js";
import { wantsColour } from "../terminal/terminal.js";

export interface ValidateOptions {
  strict?: boolean;
  format?: "text" | "json" | "sarif" | "github";
  registry?: string[];
}

async function catalogFor(cli: Cli, registries: string[]): Promise<StepCatalog> {
  const catalog = await loadCatalog(cli, registries);
  return registries.length > 0 || catalog.custom?.length ? catalog : { ...catalog, custom: undefined };
}

async function check(
  cli: Cli,
  path: string,
  registries: string[],
): Promise<{ files: string[]; diagnostics: Diagnostic[] }> {
  const { tree, files } = await findDefinitions(cli, path);
  const diagnostics: Diagnostic[] = [];
  let catalog: StepCatalog | undefined;
  for (const file of files) {
    let reading: Pick<PipelineReading, "diagnostics" | "pipeline">;
    if (file.diagnostics.some(({ rule }) => rule !== "discovery")) {
      // The file's format is unknown, and reading the file would only report that again.
      reading = { diagnostics: [] };
    } else if (file.format === "blueprint") {
      reading = readBlueprint(file);
    } else {
      catalog ??= await catalogFor(cli, registries);
      reading = await readPipeline({ ...file, tree, catalog });
    }
    const advice = (await reading.pipeline?.advice()) ?? [];
    diagnostics.push(...asShown(file, [...file.diagnostics, ...reading.diagnostics, ...advice]));
  }
  return { files: files.map(({ shownPath }) => shownPath), diagnostics };
}

function summary(files: string[], diagnostics: Diagnostic[]): string {
  const amount = (count: number, noun: string) => `${count} ${noun}${count === 1 ? "" : "s"}`;
  const counted = (severity: Diagnostic["severity"]): string[] => {
    const { length } = diagnostics.filter((one) => one.severity === severity);
    return length > 0 ? [amount(length, severity)] : [];
  };
  const subject = files.length === 1 ? files[0] : amount(files.length, "file");
  const problems = [...counted("error"), ...counted("warning")].join(" and ") || "No problems";
  const notes = counted("note").map((text) => `, and ${text}`);
  return `${diagnostics.length > 0 ? "\n" : ""}${problems} in ${subject}${notes.join("")}.\n`;
}

export async function validate(cli: Cli, path: string, options: ValidateOptions): Promise<void> {
  const { strict, format = "text", registry = [] } = options;
  const found = await check(cli, path, registry);
  const diagnostics = strict
    ? found.diagnostics.map((one) => (one.severity === "warning" ? { ...one, severity: "error" as const } : one))
    : found.diagnostics;
  if (hasErrors(diagnostics)) cli.exitCode = 1;
  cli.print({ diagnostics, files: found.files }, () => {
    if (format === "json") return `${JSON.stringify({ diagnostics, files: found.files }, null, 2)}\n`;
    const colour = wantsColour(cli, cli.stdout);
    return (
      renderDiagnostics(diagnostics, format, { colour }) + (format === "text" ? summary(found.files, diagnostics) : "")
    );
  });
}

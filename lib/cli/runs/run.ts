import type { Diagnostic } from "../../base/errors.js";
import { openHost } from "../connection/local.js";
import { execute } from "../follow/execute.js";
import { prepare } from "../launch/prepare.js";
import type { Cli } from "../terminal/cli.js";
import type { LaunchOptions } from "../terminal/options.js";
import { wantsColour } from "../terminal/terminal.js";

export async function printWarnings(cli: Cli, warnings: Diagnostic[]): Promise<void> {
  if (warnings.length === 0) return;
  const { renderDiagnostics } = await import("../terminal/diagnostics.js");
  cli.stderr.write(renderDiagnostics(warnings, "text", { colour: wantsColour(cli, cli.stderr) }));
}

export async function run(cli: Cli, path: string, options: LaunchOptions): Promise<void> {
  const host = await openHost(cli, options);
  const prepared = await prepare(cli, host.control, path, options, false);
  await printWarnings(cli, prepared.warnings);
  await execute(cli, host, options, prepared.start);
}

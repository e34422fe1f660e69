import type { Diagnostic } from "../../base/errors.js";
import { openHost } from "../connection/local.js";
import { execute } from "../follow/execute.js";
import { prepare } from "../launch/prepare.js";
import type { Cli } from "../terminal/cli.js";
import { renderDiagnostics } from "../terminal/diagnostics.js";
import type { LaunchOptions } from "../terminal/options.js";
import { wantsColour } from "../terminal/terminal.js";

export function printWarnings(cli: Cli, warnings: Diagnostic[]): void {
  if (warnings.length === 0) return;
  cli.stderr.write(renderDiagnostics(warnings, "text", { colour: wantsColour(cli, cli.stderr) }));
}

export async function run(cli: Cli, path: string, options: LaunchOptions): Promise<void> {
  const host = await openHost(cli, options);
  const prepared = await prepare(cli, host.control, path, options, false);
  printWarnings(cli, prepared.warnings);
  await execute(cli, host, options, prepared.start);
}

import { mkdirSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { UserError } from "../base/errors.js";
import { shellQuote } from "../base/text.js";
import type { ShellStep } from "../plan/plan.js";
import type { Script } from "../plan/value.js";
import type { ProcessOptions, ProcessResult } from "../step-kit/step.js";
import type { CallContext } from "./call-context.js";
import { fitsEnvironment } from "./process/environment.js";
import { NotInstalled } from "./process/processes.js";
import { bindBash } from "./script/bash.js";
import { bindPowerShell, powerShellArguments } from "./script/powershell.js";

export type Shell = NonNullable<ShellStep["shell"]>;

/** A script on disk, and the variables that it needs. */
export interface ScriptFile {
  shell: Shell;
  path: string;
  env: Record<string, string>;
}

export const BASH_OPTIONS = ["--noprofile", "--norc", "-eo", "pipefail"];

export function scriptsFolder(call: CallContext): string {
  return join(call.folder, "scripts");
}

/** Writes a script to a file, which has no size limit and leaves standard input free. */
export async function writeScript(call: CallContext, name: string, shell: Shell, script: Script): Promise<ScriptFile> {
  const bind = shell === "bash" ? bindBash : bindPowerShell;
  const { code, env } = bind(script, (value) => call.setting.masker.holds(value));
  const path = join(scriptsFolder(call), `${name}.${shell === "bash" ? "sh" : "ps1"}`);
  mkdirSync(scriptsFolder(call), { recursive: true });
  // Without the byte-order mark, Windows PowerShell does not read a file as UTF-8.
  const start = shell === "bash" ? await moveLargeValues(env, path) : "\uFEFF";
  writeFileSync(path, `${start}${code}\n`);
  return { shell, path, env };
}

/** Moves values too large for the environment into files. Returns code that reads them back and keeps line numbers. */
async function moveLargeValues(env: Record<string, string>, script: string): Promise<string> {
  let code = "";
  for (const [name, value] of Object.entries(env)) {
    if (fitsEnvironment(value)) continue;
    // The added dot keeps `$(cat …)` from stripping the value's trailing newlines.
    await writeFile(`${script}.${name}`, `${value}.`);
    code += `${name}=$(cat ${shellQuote(`${script}.${name}`)}); ${name}=\${${name}%.}; `;
    delete env[name];
  }
  return code;
}

export async function runScriptFile(
  call: CallContext,
  { shell, path, env }: ScriptFile,
  given: ProcessOptions & { signal: AbortSignal },
): Promise<ProcessResult> {
  const options = { ...given, env: { ...given.env, ...env } };
  if (shell === "bash") return call.exec("bash", [...BASH_OPTIONS, path], options);
  for (const command of ["pwsh", "powershell"]) {
    try {
      return await call.exec(command, powerShellArguments(path), options);
    } catch (error) {
      if (!(error instanceof NotInstalled)) throw error;
    }
  }
  throw new UserError(
    "PowerShell is not installed on this runner: neither pwsh nor powershell is on its PATH. Install it, or use tags to send the job to an agent that has it.",
  );
}

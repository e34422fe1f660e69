import { readFileSync, statSync } from "node:fs";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { UserError } from "../../base/errors.js";
import type { JsonObject } from "../../base/json.js";
import { MINUTE, SECOND } from "../../base/time.js";
import type { ProcessOptions, StepContext } from "../../step-kit/step.js";
import { Stopped } from "../../step-kit/stopping.js";
import { StepLog } from "./step-log.js";

/** What building and calling a registry needs from the machine. */
export type Host = Pick<StepContext, "exec" | "log" | "scratch">;

/** A built registry on this machine. */
export interface Program {
  /** The folder that holds the registry's package.json. */
  folder: string;
  readsInputFile: boolean;
}

export interface CallOptions extends Pick<ProcessOptions, "role"> {
  limitMs?: number;
  /** How long a process may stay once it has written its result. */
  graceMs?: number;
}

export interface Answer {
  /** Parsed JSON, of any shape. */
  result: unknown;
  /** The end of what the process printed and logged. */
  tail: string;
}

const EXECUTION_ID = "call";
const LOOK_MS = 100;
const MAX_RESULT_FILE_BYTES = 16 * 1024 * 1024;
/** Linux's limit for one argument, less room for the script and flags that npm joins into the same one. */
const MAX_INLINE_BYTES = 128 * 1024 - 2048;

export function withTail(message: string, tail: string): string {
  return tail.trim() === "" ? message : `${message}\nThe end of its output:\n${tail.trimEnd()}`;
}

async function inputFlags(program: Program, request: JsonObject, folder: string): Promise<string[]> {
  const text = JSON.stringify(request);
  if (program.readsInputFile) {
    const file = join(folder, "request.json");
    await writeFile(file, text, { mode: 0o600 });
    return ["--input-file", file];
  }
  // npm quotes the argument for a shell, which makes each apostrophe four characters.
  const bytes = Buffer.byteLength(text.replaceAll("'", "'\\''"));
  if (bytes <= MAX_INLINE_BYTES) return ["--input", text];
  throw new UserError(
    `The step's params and state are too large: ${bytes} bytes, and a command line carries less than 128 KiB. Slipway's SDK has no such limit.`,
  );
}

function readResult(file: string): { result: unknown } | { problem: string } {
  const size = statSync(file, { throwIfNoEntry: false })?.size;
  if (size === undefined) return { problem: "without writing a result" };
  if (size > MAX_RESULT_FILE_BYTES) return { problem: `and its result is too large: ${size} bytes` };
  try {
    return { result: JSON.parse(readFileSync(file, "utf8")) };
  } catch {
    // The parser's message would quote a piece of the file, and masking cannot find a piece of a secret.
    return { problem: "and its result is not valid JSON" };
  }
}

async function exchange(host: Host, cwd: string, input: string[], folder: string, options: CallOptions) {
  const { role, limitMs = 15 * MINUTE, graceMs = 2 * SECOND } = options;
  const [output, logDir] = [join(folder, "result.json"), join(folder, "logs")];
  await mkdir(logDir);
  const log = new StepLog(join(logDir, `${EXECUTION_ID}.jsonl`), (line) => host.log(line));

  const stop = new AbortController();
  const limit = setTimeout(() => stop.abort(), limitMs);
  let grace: NodeJS.Timeout | undefined;
  const looking = setInterval(() => {
    try {
      log.follow();
      if (!grace && "result" in readResult(output)) grace = setTimeout(() => stop.abort(), graceMs);
    } catch (error) {
      stop.abort(error);
    }
  }, LOOK_MS);

  // npm would otherwise echo the command line, and keep it in a log file of its own.
  const npm = ["--silent", "--no-update-notifier", "--logs-max=0", `--logs-dir=${join(folder, "npm")}`];
  const flags = [...input, "--output", output, "--log-dir", logDir, "--execution-id", EXECUTION_ID];
  const ended = await host
    .exec("npm", ["run", "start-step-registry", ...npm, "--", ...flags], { cwd, role, signal: stop.signal })
    .catch((error: unknown) => ({ error, tail: error instanceof Stopped ? error.tail : "" }));
  clearInterval(looking);
  clearTimeout(limit);
  clearTimeout(grace);
  log.finish();

  const tail = [ended.tail.trimEnd(), ...log.recent.filter((line) => !ended.tail.includes(line))].join("\n").trim();
  const read = readResult(output);
  if ("error" in ended && !stop.signal.aborted) {
    throw ended.error instanceof Stopped ? new Stopped(ended.error.message, tail) : ended.error;
  }
  if ("result" in read) return { result: read.result, tail };
  const cause =
    "error" in ended
      ? `timed out: one call may take ${limitMs / MINUTE} minutes. Make longer work a polling step.`
      : `exited with code ${ended.exitCode} ${read.problem}.`;
  throw new UserError(withTail(`The registry's process ${cause}`, tail));
}

/** Makes one call to a registry. Only the result file decides the outcome, not the exit code. */
export async function ask(
  host: Host,
  program: Program,
  request: JsonObject,
  options: CallOptions = {},
): Promise<Answer> {
  const folder = await mkdtemp(join(host.scratch, "call-"));
  try {
    return await exchange(host, program.folder, await inputFlags(program, request, folder), folder, options);
  } finally {
    await rm(folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

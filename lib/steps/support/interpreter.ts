import { open } from "node:fs/promises";
import { basename } from "node:path";

const FIRST_LINE_BYTES = 1024;
/** The program in `-S NAME=value program`, unless its options have been ended. */
const AFTER_VARIABLES = /^-S\s+(?:\w+=(?:"[^"]*"|'[^']*'|[^\s"'])*\s+)+(\S+)(?!\S|.*\s--?(?:\s|$))/;

/** The command that runs a file, by its `#!` line. The file need not be executable. A shell stops at the first error. */
export async function interpreterOf(file: string): Promise<string[]> {
  const line = /^\uFEFF?#![ \t]*(\S[^\r\n]*)/.exec(await startOf(file))?.[1] ?? "bash";
  const words = line.trim().split(/[ \t]+/);
  // `env -S` splits the rest itself, and reads quotes.
  const rest = words[1] === "-S" ? line.slice(line.indexOf("-S")).trim() : undefined;
  const [program = "", ...args] = basename(words[0] ?? "") === "env" ? words.slice(rest ? 2 : 1) : words;
  // A `-` or `--` would end the options before those that are added.
  const options = args.filter((word) => !/^--?$/.test(word));
  const strict = strictOptions(program);
  if (strict.length > 0) return [basename(program) === "bash" ? "bash" : program, ...options, ...strict];
  return rest ? [words[0] ?? "", rest, ...strictOptions(AFTER_VARIABLES.exec(rest)?.[1] ?? "")] : words;
}

function strictOptions(program: string): string[] {
  if (basename(program) === "bash") return ["-eo", "pipefail"];
  return /^(?:|da|a|k|z)sh$/.test(basename(program)) ? ["-e"] : [];
}

async function startOf(file: string): Promise<string> {
  const handle = await open(file);
  const { buffer, bytesRead } = await handle.read(Buffer.alloc(FIRST_LINE_BYTES)).finally(() => handle.close());
  return buffer.toString("utf8", 0, bytesRead);
}

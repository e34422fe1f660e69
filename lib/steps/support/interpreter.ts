import { open } from "node:fs/promises";
import { basename } from "node:path";

const FIRST_LINE_BYTES = 1024;

/** The command that runs a file, by its `#!` line. The file need not be executable. A shell stops at the first error. */
export async function interpreterOf(file: string): Promise<string[]> {
  const line = /^\uFEFF?#![ \t]*(\S[^\r\n]*)/.exec(await startOf(file))?.[1] ?? "bash";
  const words = line.trim().split(/[ \t]+/);
  const [program = "", ...args] = basename(words[0] ?? "") === "env" ? words.slice(words[1] === "-S" ? 2 : 1) : words;
  // A `-` or `--` would end the options before those that are added.
  const options = args.filter((word) => !/^--?$/.test(word));
  if (basename(program) === "bash") return ["bash", ...options, "-eo", "pipefail"];
  if (/^(?:|da|a|k|z)sh$/.test(basename(program))) return [program, ...options, "-e"];
  // `env -S` splits the rest itself, and reads quotes.
  return words[1] === "-S" ? [words[0] ?? "", line.slice(line.indexOf("-S")).trim()] : words;
}

async function startOf(file: string): Promise<string> {
  const handle = await open(file);
  const { buffer, bytesRead } = await handle.read(Buffer.alloc(FIRST_LINE_BYTES)).finally(() => handle.close());
  return buffer.toString("utf8", 0, bytesRead);
}

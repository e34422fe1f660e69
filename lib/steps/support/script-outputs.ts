import { readFile, stat } from "node:fs/promises";
import { UserError } from "../../base/errors.js";
import { MAX_RESULT_BYTES } from "../../step-kit/protocol.js";

/** Leaves room for a script that writes the same key many times. */
const MAX_OUTPUT_FILE_BYTES = 16 * MAX_RESULT_BYTES;

/** Reads `$SLIPWAY_OUTPUT`: lines of `key=value`, or `key<<END`, the value's lines, and `END`. The last of a key wins. */
export async function readOutputs(file: string): Promise<Record<string, string>> {
  const found = await stat(file).catch(() => undefined);
  if (!found?.isFile()) return {};
  if (found.size > MAX_OUTPUT_FILE_BYTES) {
    throw new UserError(
      `$SLIPWAY_OUTPUT holds ${found.size} bytes, and a job's outputs may be ${MAX_RESULT_BYTES / 1024} KiB. Pass large data as a bundle.`,
    );
  }
  const lines = (await readFile(file, "utf8")).replace(/^\uFEFF/, "").split(/\r?\n/);
  const outputs = new Map<string, string>();
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] ?? "";
    if (line.trim() === "") continue;
    const [, name, form, rest = ""] = /^([^=]*?)(=|<<)(.*)$/s.exec(line) ?? [];
    const key = name?.trim();
    // The line is not quoted: it may be a piece of a secret.
    if (!key) {
      throw new UserError(
        `Line ${index + 1} of $SLIPWAY_OUTPUT is not key=value. For a value of several lines write key<<END, the lines, then END.`,
      );
    }
    if (form === "=") {
      outputs.set(key, rest);
      continue;
    }
    const end = lines.indexOf(rest, index + 1);
    if (rest === "" || end < 0) {
      throw new UserError(`The value that starts on line ${index + 1} of $SLIPWAY_OUTPUT has no closing line`);
    }
    outputs.set(key, lines.slice(index + 1, end).join("\n"));
    index = end;
  }
  return Object.fromEntries(outputs);
}

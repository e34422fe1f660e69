import { isUtf8 } from "node:buffer";
import { Limits } from "../limits.js";
import { Report } from "../report.js";
import { count } from "../wording.js";

function encodingOf(bytes: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  const [first, second] = bytes;
  // Without a byte-order mark, UTF-16 shows as a zero byte beside the first character, which is ASCII.
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

/** Decodes UTF-8 or UTF-16, and drops a byte-order mark. */
export function decodeText(content: Uint8Array): string {
  return new TextDecoder(encodingOf(content)).decode(content);
}

/** Starts a file's report, whose text has Unix line ends. It holds an error if the file cannot be read as text. */
export function openFile(path: string, content: Uint8Array | string): Report {
  const size = typeof content === "string" ? Buffer.byteLength(content) : content.length;
  if (size > Limits.fileBytes) {
    const report = new Report(path, "");
    report.error(
      undefined,
      "limit",
      `The file is too large: ${count(size)} bytes, and the limit is ${count(Limits.fileBytes)}.`,
    );
    return report;
  }
  const decoded = typeof content === "string" ? content : decodeText(content);
  const report = new Report(
    path,
    decoded.replace(/^\uFEFF+/, "").replace(/\r+\n?/g, (run) => (run.endsWith("\n") ? "\n" : "\n".repeat(run.length))),
  );
  if (decoded.includes("\0")) {
    report.error(
      undefined,
      "encoding",
      "The file is binary, or in an encoding that Slipway does not read. Save it as UTF-8.",
    );
  } else if (typeof content !== "string" && encodingOf(content) === "utf-8" && !isUtf8(content)) {
    const start = report.text.indexOf("\uFFFD");
    const message = "This character is not valid UTF-8: the file seems to use a legacy code page. Save it as UTF-8.";
    report.error({ start, end: start + 1 }, "encoding", message);
  }
  return report;
}

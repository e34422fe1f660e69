import { closeSync, existsSync, openSync, readSync } from "node:fs";
import { StringDecoder } from "node:string_decoder";
import * as z from "zod";
import { isJsonObject } from "../../base/json.js";

const EntrySchema = z.object({ level: z.string().optional(), message: z.unknown(), data: z.unknown().optional() });
const RECENT_LINES = 10;

function plain(value: unknown): string {
  return typeof value === "string" ? value : JSON.stringify(value);
}

/** Formats a log entry for people. Strings are not escaped, so that masking still finds secrets in them. */
function render(line: string): string {
  try {
    const { level, message, data } = EntrySchema.parse(JSON.parse(line));
    const fields = isJsonObject(data)
      ? Object.entries(data).map(([key, value]) => `${key}=${plain(value)}`)
      : [data ?? []].flat().map(plain);
    return [...(level === "error" ? ["error:"] : []), plain(message), ...fields].join(" ");
  } catch {
    return line;
  }
}

/** Follows the JSON Lines file that a step's logger writes. */
export class StepLog {
  /** The last lines, for an error message. */
  readonly recent: string[] = [];
  private readonly decoder = new StringDecoder();
  private readonly buffer = Buffer.allocUnsafe(64 * 1024);
  private offset = 0;
  private unfinished = "";

  constructor(
    private readonly file: string,
    private readonly log: (line: string) => void,
  ) {}

  /** Passes on the whole lines that have appeared since the last look, up to about `limit` bytes of them. */
  follow(limit = 1024 * 1024): void {
    if (!existsSync(this.file)) return;
    const descriptor = openSync(this.file, "r");
    try {
      for (const end = this.offset + limit; this.offset < end; ) {
        const length = readSync(descriptor, this.buffer, 0, this.buffer.length, this.offset);
        if (length === 0) return;
        this.offset += length;
        const [first = "", ...rest] = this.decoder.write(this.buffer.subarray(0, length)).split("\n");
        const lines = [this.unfinished + first, ...rest];
        this.unfinished = lines.pop() ?? "";
        for (const line of lines) this.pass(line);
      }
    } finally {
      closeSync(descriptor);
    }
  }

  finish(): void {
    this.follow(Number.POSITIVE_INFINITY);
    this.pass(this.unfinished);
  }

  private pass(line: string): void {
    if (line.trim() === "") return;
    const text = render(line);
    this.log(text);
    if (this.recent.push(text) > RECENT_LINES) this.recent.shift();
  }
}

import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { Forbidden } from "../../base/errors.js";
import { MAX_LOG_BYTES, MAX_LOG_CHUNK } from "../../step-kit/protocol.js";
import type { Masker } from "../masking/masker.js";

const FLUSH_MS = 200;
/** With this much output unsent, processes are paused, so that an outage neither loses lines nor fills memory. */
const BACKLOG_BYTES = 4 * MAX_LOG_CHUNK;
const SEND_ATTEMPTS = 4;
const LF = 10;

/** One call's log: masks what is written, and sends it on in numbered chunks. */
export class JobLog {
  /** Why the rest of the log could not be stored. */
  failure: unknown;
  private backlog: Buffer[] = [];
  private backlogBytes = 0;
  private written = 0;
  private sequence = 0;
  private atLineStart = true;
  private closing = false;
  private timer: NodeJS.Timeout | undefined;
  private sending: Promise<void> | undefined;
  private readonly paused = new Set<Readable>();

  constructor(
    private readonly masker: Masker,
    private readonly send: (sequence: number, chunk: Uint8Array) => Promise<void>,
    private readonly limit = MAX_LOG_BYTES,
  ) {}

  line(text: string): void {
    this.append(Buffer.from(`${this.atLineStart ? "" : "\n"}${this.masker.mask(text)}\n`));
  }

  /**
   * Logs a process's output until the stream closes. `seen` gets each masked piece. Returns a function that logs what
   * is held back as the possible start of a secret.
   */
  follow(source: Readable, seen: (masked: Buffer) => void): () => void {
    const masking = this.masker.stream();
    const pass = (masked: Buffer): void => {
      seen(masked);
      this.append(masked);
    };
    source.on("data", (chunk: Buffer) => {
      if (this.written <= this.limit) pass(masking.write(chunk));
      if (this.backlogBytes < BACKLOG_BYTES) return;
      source.pause();
      this.paused.add(source);
    });
    const flush = (): void => pass(masking.end());
    source.on("close", flush);
    return flush;
  }

  async close(): Promise<void> {
    if (!this.atLineStart) this.append(Buffer.from("\n"));
    this.closing = true;
    while (this.sending || this.backlogBytes > 0) await this.flush();
    clearTimeout(this.timer);
  }

  private append(masked: Buffer): void {
    if (masked.length === 0 || this.written > this.limit || this.failure || this.closing) return;
    const room = this.limit - this.written;
    this.written += masked.length;
    const piece = masked.length <= room ? masked : this.lastPiece(masked.subarray(0, room));
    this.atLineStart = piece.at(-1) === LF;
    this.backlog.push(piece);
    this.backlogBytes += piece.length;
    if (this.backlogBytes >= MAX_LOG_CHUNK) void this.flush();
    else this.timer ??= setTimeout(() => void this.flush(), FLUSH_MS);
  }

  private lastPiece(start: Buffer): Buffer {
    const notice = `\nThe log has reached its limit of ${this.limit} bytes. The job goes on, and its output is dropped.\n`;
    return Buffer.concat([start.subarray(0, wholeCharacters(start)), Buffer.from(notice)]);
  }

  private flush(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.sending ??= this.sendChunk().then(() => {
      this.sending = undefined;
      if (this.backlogBytes < BACKLOG_BYTES) {
        for (const source of this.paused) source.resume();
        this.paused.clear();
      }
      if (this.backlogBytes >= MAX_LOG_CHUNK) void this.flush();
      else if (this.backlogBytes > 0) this.timer ??= setTimeout(() => void this.flush(), FLUSH_MS);
    });
    return this.sending;
  }

  private async sendChunk(): Promise<void> {
    const chunk = this.takeChunk();
    if (chunk.length === 0) return;
    const sequence = this.sequence++;
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.send(sequence, chunk);
      } catch (error) {
        if (error instanceof Forbidden || attempt === SEND_ATTEMPTS) {
          this.failure = error;
          this.backlog = [];
          this.backlogBytes = 0;
          return;
        }
        await sleep(100 * attempt);
      }
    }
  }

  private takeChunk(): Buffer {
    const start = Buffer.concat(this.backlog, Math.min(this.backlogBytes, MAX_LOG_CHUNK));
    const isLast = this.closing && start.length === this.backlogBytes;
    const chunk = isLast ? start : start.subarray(0, wholeCharacters(start));
    this.backlogBytes -= chunk.length;
    let left = chunk.length;
    this.backlog = this.backlog.flatMap((piece) => {
      const taken = Math.min(left, piece.length);
      left -= taken;
      return taken < piece.length ? [piece.subarray(taken)] : [];
    });
    return chunk;
  }
}

/** The length without a UTF-8 character that is cut short at the end. */
function wholeCharacters(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back] ?? 0;
    if (byte < 0x80) break;
    if (byte >= 0xc0) return Math.clz32(~(byte << 24)) > back ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

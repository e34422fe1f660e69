import type { Json } from "../../base/json.js";
import { MASK } from "../../plan/value.js";
import { PatternSet } from "./pattern-set.js";
import { secretForms } from "./secret-forms.js";
import { scanAcrossWraps, WRAP_WIDTH } from "./wrapped-lines.js";

const MASK_BYTES = Buffer.from(MASK);
const NOTHING: Buffer = Buffer.alloc(0);

/** Knows one job's secrets in all their forms, and hides them. */
export class Masker {
  private readonly known = new Set<string>();
  private readonly patterns = new PatternSet();

  add(secret: Json): void {
    for (const form of secretForms(secret)) {
      if (!this.known.has(form)) this.patterns.add(Buffer.from(form));
      this.known.add(form);
    }
  }

  holds(text: string): boolean {
    return !this.patterns.isEmpty && scanAcrossWraps(this.patterns, Buffer.from(text)).matches.length > 0;
  }

  mask(text: string): string {
    return this.holds(text) ? this.stream().write(Buffer.from(text), true).toString() : text;
  }

  /** Starts masking one stream. A secret may be split across its writes. */
  stream(): MaskingStream {
    return new MaskingStream(this.patterns);
  }
}

export class MaskingStream {
  /** The tail of the input: a possible start of a secret, and enough text before it to recognise a wrapped line. */
  private kept = NOTHING;
  /** How much of `kept` has been passed on or masked. */
  private done = 0;
  private endsInMask = false;

  constructor(private readonly patterns: PatternSet) {}

  /** Returns all that is now safe to show. Nothing is held back after the `last` chunk. */
  write(chunk: Buffer, last = false): Buffer {
    if (this.patterns.isEmpty) return chunk;
    const data = this.kept.length > 0 ? Buffer.concat([this.kept, chunk]) : chunk;
    const { matches, undecidedFrom } = scanAcrossWraps(this.patterns, data);
    const limit = last ? data.length : undecidedFrom;
    const pieces: Buffer[] = [];
    let { done } = this;
    const show = (end: number): void => {
      if (end <= done) return;
      pieces.push(data.subarray(done, end));
      done = end;
      this.endsInMask = false;
    };
    for (const [start, end] of matches.sort((a, b) => a[0] - b[0])) {
      if (start > Math.max(limit, done)) break;
      if (end <= done) continue;
      show(start);
      if (!this.endsInMask) pieces.push(MASK_BYTES);
      this.endsInMask = true;
      done = end;
    }
    show(limit);
    const keepFrom = Math.max(0, limit - WRAP_WIDTH - 2);
    this.kept = Buffer.from(data.subarray(keepFrom));
    this.done = done - keepFrom;
    return pieces.length === 1 ? (pieces[0] ?? NOTHING) : Buffer.concat(pieces);
  }

  end(): Buffer {
    return this.write(NOTHING, true);
  }
}

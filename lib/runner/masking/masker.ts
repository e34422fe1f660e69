import type { Json } from "../../base/json.js";
import { MASK } from "../../plan/value.js";
import { PatternSet, type Range } from "./pattern-set.js";
import { secretForms } from "./secret-forms.js";
import { SearchAcrossWraps } from "./wrapped-lines.js";

const MASK_BYTES = Buffer.from(MASK);
const NOTHING: Buffer = Buffer.alloc(0);

/** Knows one job's secrets in all their forms, and hides them. */
export class Masker {
  /** By their bytes. */
  private readonly forms = new Map<string, Buffer>();
  private compiled: PatternSet | undefined;

  add(secret: Json): void {
    const { size } = this.forms;
    for (const form of secretForms(secret)) this.forms.set(form.toString("latin1"), form);
    if (this.forms.size > size) this.compiled = undefined;
  }

  holds(text: string): boolean {
    const patterns = this.patterns();
    return patterns !== undefined && new SearchAcrossWraps(patterns).read(Buffer.from(text)).length > 0;
  }

  mask(text: string): string {
    return this.holds(text) ? this.stream().write(Buffer.from(text), true).toString() : text;
  }

  /** Starts masking one stream. A secret may be split across its writes. */
  stream(): MaskingStream {
    return new MaskingStream(() => this.patterns());
  }

  private patterns(): PatternSet | undefined {
    if (this.forms.size > 0) this.compiled ??= new PatternSet([...this.forms.values()]);
    return this.compiled;
  }
}

export class MaskingStream {
  private search: SearchAcrossWraps | undefined;
  /** The tail of the input, which may be the start of a secret, and its position. */
  private kept = NOTHING;
  private keptFrom = 0;
  /** Up to where the input has been passed on or masked. */
  private done = 0;
  /** Matches behind text that is still undecided. */
  private waiting: Range[] = [];
  private endsInMask = false;

  constructor(private readonly patterns: () => PatternSet | undefined) {}

  /** Returns all that is now safe to show, or with `flush` all. A secret that is completed later loses its rest. */
  write(chunk: Buffer, flush = false): Buffer {
    const patterns = this.patterns();
    if (!patterns) return chunk;
    const search = this.search?.patterns === patterns ? this.search : this.startSearch(patterns);
    const data = this.kept.length > 0 ? Buffer.concat([this.kept, chunk]) : chunk;
    const matches = this.waiting.concat(search.read(chunk)).sort((a, b) => a[0] - b[0]);
    const limit = flush ? this.keptFrom + data.length : search.undecidedFrom;
    const pieces: Buffer[] = [];
    const show = (end: number): void => {
      if (end <= this.done) return;
      pieces.push(data.subarray(this.done - this.keptFrom, end - this.keptFrom));
      this.done = end;
      this.endsInMask = false;
    };
    this.waiting = [];
    for (const [start, end] of matches) {
      if (start > Math.max(limit, this.done)) this.waiting.push([start, end]);
      else if (end > this.done) {
        show(start);
        if (!this.endsInMask) pieces.push(MASK_BYTES);
        this.endsInMask = true;
        this.done = end;
      }
    }
    show(limit);
    this.kept = Buffer.from(data.subarray(search.undecidedFrom - this.keptFrom));
    this.keptFrom = search.undecidedFrom;
    return pieces.length === 1 ? (pieces[0] ?? NOTHING) : Buffer.concat(pieces);
  }

  end(): Buffer {
    return this.write(NOTHING, true);
  }

  /** A job may learn of a secret while it runs. The new search counts from the start of what is kept. */
  private startSearch(patterns: PatternSet): SearchAcrossWraps {
    this.search = new SearchAcrossWraps(patterns, this.search !== undefined);
    this.waiting = this.search.read(this.kept);
    this.done -= this.keptFrom;
    this.keptFrom = 0;
    return this.search;
  }
}

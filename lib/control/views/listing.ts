export interface PageRequest {
  after?: string | undefined;
  limit: number;
}

/** A table as people see it. The API reads it in pages that fit a response. */
export interface Listing<Stored, Shown> {
  read(page: PageRequest): Promise<{ items: Stored[]; next?: string }>;
  /** The record's id in its table. */
  idOf(stored: Stored): string;
  /** Undefined leaves the record out. */
  show(stored: Stored): Shown | undefined | Promise<Shown | undefined>;
}

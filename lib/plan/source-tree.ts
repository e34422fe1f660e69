/** A repository's files at one moment. Paths have no leading slash, and the root is "". */
export interface SourceTree {
  kind(path: string): Promise<"file" | "folder" | undefined>;
  read(path: string): Promise<Uint8Array | undefined>;
  /** The names in a folder; none if it is missing. */
  list(folder: string): Promise<string[]>;
  /** The git object id of a file or folder: it changes exactly when the content does. */
  contentId(path: string): Promise<string | undefined>;
  /** Every file's path, for globs; undefined where the tree is too large to list. */
  files(): Promise<string[] | undefined>;
  /** Ids for what `contentId` leaves out: what the links under a path lead to, and submodules. Usually none. */
  idsBeyond?(path: string): Promise<string[]>;
  /**
   * The files that a checkout shows under a folder, through links and in submodules; undefined if they are too many.
   * `closed` are the folders whose files are in a submodule that cannot be read here.
   */
  filesThrough?(folder: string): Promise<{ files: string[]; closed: string[] } | undefined>;
}

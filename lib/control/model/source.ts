import type { z } from "zod";
import type { CommitSchema } from "./views.js";

export type SourceRef =
  | { kind: "none" }
  | { kind: "commit"; repository: string; sha: string }
  /** A working tree as it was, kept as the git tree `tree`. `sha` is its HEAD. `converted`: clean, yet not that tree. */
  | { kind: "snapshot"; folder: string; tree: string; sha: string | null; converted?: boolean };

export type Commit = z.infer<typeof CommitSchema>;

/** Stands for the commit of a pipeline that runs from a folder with no git history. */
export const NO_COMMIT = "0".repeat(40);

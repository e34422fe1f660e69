import * as z from "zod";
import { CommitSchema } from "./views.js";

/** What Slipway keeps of a GitHub push to a branch. */
export const PushSchema = z.object({
  /** GitHub's delivery id, which a redelivery keeps. */
  delivery: z.string(),
  /** `owner/name`, as of the push. */
  repository: z.string(),
  /** GitHub's id of the repository, which survives a rename. */
  repositoryId: z.number().optional(),
  /** In seconds since 1970. After a rename, it tells which of two names is the newer. */
  pushedAt: z.number().optional(),
  branch: z.string(),
  defaultBranch: z.string(),
  commit: CommitSchema,
  forced: z.boolean(),
  pusher: z.string(),
});
export type Push = z.infer<typeof PushSchema>;

/** A repository has a new name or a new owner. It shares a queue with the pushes. */
export const RenameSchema = z.object({
  repositoryId: z.number(),
  /** Both are `owner/name`. */
  previous: z.string(),
  repository: z.string(),
  /** In seconds since 1970, like a push's `pushedAt`. */
  renamedAt: z.number(),
  sender: z.string(),
});
export type Rename = z.infer<typeof RenameSchema>;

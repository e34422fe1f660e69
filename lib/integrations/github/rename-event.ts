import * as z from "zod";
import { SECOND } from "../../base/time.js";
import type { Rename } from "../../control/model/push.js";

const AccountSchema = z.object({ login: z.string() });

const RenameEventSchema = z.object({
  action: z.enum(["renamed", "transferred"]),
  changes: z.object({
    repository: z.object({ name: z.object({ from: z.string() }) }).optional(),
    owner: z
      .object({ from: z.object({ organization: AccountSchema.nullish(), user: AccountSchema.nullish() }) })
      .optional(),
  }),
  repository: z.object({
    id: z.number().int().positive(),
    full_name: z.string().regex(/^[\w.-]+\/[\w.-]+$/),
    updated_at: z.iso.datetime({ offset: true }),
    pushed_at: z.iso.datetime({ offset: true }).optional().catch(undefined),
  }),
  sender: AccountSchema,
});

/** Undefined for a `repository` event that changes no name. */
export function renameOf(payload: unknown): Rename | undefined {
  const event = RenameEventSchema.safeParse(payload).data;
  if (!event) return undefined;
  const { changes, repository, sender } = event;
  const [owner, name] = repository.full_name.split("/");
  const previousOwner = (changes.owner?.from.organization ?? changes.owner?.from.user)?.login ?? owner;
  const { updated_at: updated, pushed_at: pushed = updated } = repository;
  return {
    repositoryId: repository.id,
    previous: `${previousOwner}/${changes.repository?.name.from ?? name}`,
    repository: repository.full_name,
    // No earlier than the last push, so that the old name in that push does not pass for the newer.
    renamedAt: Math.max(Date.parse(updated), Date.parse(pushed) + SECOND) / SECOND,
    sender: sender.login,
  };
}

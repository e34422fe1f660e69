import * as z from "zod";

// Input fields that several routes share. A project's name may hold `/`, so it is never part of a path.

/** Names become record keys, percent-encoded and up to three in one, and DynamoDB limits a key to 1,024 bytes. */
function keyPart(encodedLength: number) {
  return z
    .string()
    .min(1)
    .refine((text) => encodeURIComponent(text).length <= encodedLength, "is too long");
}

const ONE_LINE = [/^\P{Cc}*$/u, "must be one line, with no control characters"] as const;

export const Id = keyPart(200);
export const ProjectName = keyPart(500)
  .regex(...ONE_LINE)
  .describe("A repository's `owner/name`, or a project's own name.");
export const Name = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,99}$/, "must be letters, digits and `_.-`, starting with a letter or digit");
export const Title = z
  .string()
  .max(200)
  .regex(...ONE_LINE);
export const Reason = z.string().max(2000).describe("For the audit log.");
export const Done = z.object({});

/** Awaits `work` and answers `{}`, for a route with no result. */
export const done = (work: Promise<void>): Promise<Record<string, never>> => work.then(() => ({}));

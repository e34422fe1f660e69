import * as z from "zod";
import { Forbidden, Invalid, NotFound, Refused, ServiceDown, UserError } from "../base/errors.js";
import { DiagnosticSchema } from "../control/model/views.js";
import { jsonResponse } from "./http/response.js";

/** The caller is not known: exit code 1, HTTP 401. */
export class Unauthenticated extends UserError {}

/** Exit code 1, HTTP 413. */
export class TooLarge extends UserError {}

/** The first matching entry wins, so the base class `UserError` is last. */
const KINDS = [
  { code: "invalid", status: 400, type: Invalid },
  { code: "unauthenticated", status: 401, type: Unauthenticated },
  { code: "forbidden", status: 403, type: Forbidden },
  { code: "not_found", status: 404, type: NotFound },
  { code: "refused", status: 409, type: Refused },
  { code: "too_large", status: 413, type: TooLarge },
  { code: "failed", status: 422, type: UserError },
] as const;

export const ErrorBodySchema = z.object({
  error: z.object({
    code: z.enum([...KINDS.map((kind) => kind.code), "internal"]),
    message: z.string(),
    diagnostics: z.array(DiagnosticSchema).optional(),
  }),
});
export type ErrorBody = z.infer<typeof ErrorBodySchema>;

/** An unexpected error's text may hold anything, so it stays in the server's log. */
export function errorResponse(error: unknown): Response {
  if (error instanceof ServiceDown) return jsonResponse({ error: { code: "internal", message: error.message } }, 503);
  const kind = KINDS.find(({ type }) => error instanceof type);
  const body: ErrorBody["error"] =
    kind && error instanceof Error
      ? {
          code: kind.code,
          message: error.message,
          diagnostics: error instanceof Invalid ? error.diagnostics : undefined,
        }
      : { code: "internal", message: "Slipway met an unexpected error. The server's log has the details." };
  const headers = kind?.status === 401 ? { "www-authenticate": "Bearer" } : undefined;
  return jsonResponse({ error: body }, kind?.status ?? 500, headers);
}

/** Rebuilds, on the client, the error that the server passed to `errorResponse`. */
export function errorFrom({ error }: ErrorBody): UserError {
  if (error.code === "invalid") return new Invalid(error.diagnostics ?? error.message);
  const type = KINDS.find((kind) => kind.code === error.code)?.type ?? UserError;
  return new type(error.message);
}

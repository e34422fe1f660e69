/** A problem in a user's file or request. Positions count from 1 and are null where there are none. */
export interface Diagnostic {
  file: string | null;
  line: number | null;
  column: number | null;
  /** A `note` is advice about a correct file. */
  severity: "error" | "warning" | "note";
  rule: string;
  message: string;
  /** The source line and the width of the faulty text, for drawing a caret under it. */
  excerpt?: { text: string; length: number };
}

export function problem(rule: string, message: string, file: string | null = null): Diagnostic {
  return { file, line: null, column: null, severity: "error", rule, message };
}

export function hasErrors(diagnostics: readonly Diagnostic[]): boolean {
  return diagnostics.some((diagnostic) => diagnostic.severity === "error");
}

/** An error whose message is written for the user, and is shown without a stack. */
export class UserError extends Error {}

/** Nothing was started: exit code 2, HTTP 400. */
export class Invalid extends UserError {
  readonly diagnostics: Diagnostic[];

  constructor(cause: string | Diagnostic[]) {
    const diagnostics = typeof cause === "string" ? [problem("usage", cause)] : cause;
    super(diagnostics.find((diagnostic) => diagnostic.severity === "error")?.message ?? "Invalid request");
    this.diagnostics = diagnostics;
  }
}

/** The action does not fit the present state: exit code 1, HTTP 409. */
export class Refused extends UserError {}

/** Exit code 1, HTTP 404. */
export class NotFound extends UserError {}

/** The caller is known and lacks the right: exit code 1, HTTP 403. */
export class Forbidden extends UserError {}

/** Another service cannot answer for now: HTTP 503. The message names the service, and is written for the user. */
export class ServiceDown extends Error {}

/** A service has asked for no more calls before `until`. */
export class RateLimited extends ServiceDown {
  constructor(
    message: string,
    readonly until: number,
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

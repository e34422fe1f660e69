import type { z } from "zod";
import type { ErrorBody } from "../../api/errors.js";
import type { routes } from "../../api/routes/index.js";
import type { Diagnostic } from "../../base/errors.js";
import { credentials, page } from "./session.js";

type Routes = typeof routes;
export type RouteName = keyof Routes;
export type Input<Name extends RouteName> = z.input<Routes[Name]["input"]>;
export type Output<Name extends RouteName> = z.output<Routes[Name]["output"]>;

export class ApiError extends Error {
  constructor(
    readonly code: ErrorBody["error"]["code"] | "unreachable",
    message: string,
    readonly diagnostics: Diagnostic[] = [],
  ) {
    super(message);
  }
}

/** Fires `changed` after every write, and `signed-out` when the session is no longer valid. */
export const server = new EventTarget();

export function asApiError(error: unknown): ApiError {
  return error instanceof ApiError
    ? error
    : new ApiError("failed", error instanceof Error ? error.message : `${error}`);
}

function send(method: string, template: string, input: Record<string, unknown>): Promise<Response> {
  const url = new URL(
    template.replace(/\{(\w+)\}/g, (_field, key) => encodeURIComponent(`${input[key]}`)),
    location.href,
  );
  const fields = Object.entries(input).filter(([key, value]) => value !== undefined && !template.includes(`{${key}}`));
  if (method === "POST" || method === "PUT") {
    const headers = { ...credentials(), "content-type": "application/json" };
    return fetch(url, { method, headers, body: JSON.stringify(Object.fromEntries(fields)) });
  }
  for (const [key, value] of fields)
    url.searchParams.set(key, typeof value === "string" ? value : JSON.stringify(value));
  return fetch(url, { method, headers: credentials() });
}

/** Calls a route that changes nothing, whatever its method. */
export async function read<Name extends RouteName>(name: Name, input: Input<Name>): Promise<Output<Name>> {
  const route = page.routes[name];
  if (!route) throw new ApiError("not_found", "Slipway has been upgraded. Reload this page.");
  const response = await send(route.method, route.path, input).catch(() => undefined);
  const body: unknown = await response?.json().catch(() => undefined);
  if (response?.ok && body) return body as Output<Name>;

  const failure = (body as Partial<ErrorBody> | undefined)?.error;
  if (!failure) throw new ApiError("unreachable", "Slipway does not answer. Check your connection and the server.");
  if (failure.code === "unauthenticated") server.dispatchEvent(new Event("signed-out"));
  throw new ApiError(failure.code, failure.message, failure.diagnostics);
}

/** Calls a route, then refreshes the screen. A refusal refreshes too, because it suggests that the screen was stale. */
export function write<Name extends RouteName>(name: Name, input: Input<Name>): Promise<Output<Name>> {
  return read(name, input).finally(() => server.dispatchEvent(new Event("changed")));
}

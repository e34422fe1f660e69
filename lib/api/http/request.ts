import { NotFound } from "../../base/errors.js";
import type { Route } from "../route.js";

type Operation = Pick<Route, "method" | "path">;

export const PATH_FIELD = /\{(\w+)\}/g;

export function hasBody({ method }: Operation): boolean {
  return method === "POST" || method === "PUT";
}

export function pathFields({ path }: Operation): string[] {
  return [...path.matchAll(PATH_FIELD)].map((match) => match[1] ?? "");
}

/** URLs drop `.` and `..`, and API Gateway decodes a path before it is routed: either would name another route. */
function segment(field: string, value: string): string {
  if (/^\.{0,2}$|[/\\?#]/.test(value)) throw new NotFound(`There is no ${field} ${JSON.stringify(value)}.`);
  return encodeURIComponent(value);
}

export function requestFor(operation: Operation, input: Record<string, unknown>): { path: string; body?: string } {
  const path = operation.path.replace(PATH_FIELD, (_field, name: string) => segment(name, String(input[name])));
  const inPath = pathFields(operation);
  const rest = Object.entries(input).filter(([name]) => !inPath.includes(name));
  if (hasBody(operation)) return { path, body: JSON.stringify(Object.fromEntries(rest)) };

  const query = new URLSearchParams();
  for (const [name, value] of rest) {
    for (const item of [value ?? []].flat()) query.append(name, typeof item === "string" ? item : JSON.stringify(item));
  }
  return { path: `${path}?${query}`.replace(/\?$/, "") };
}

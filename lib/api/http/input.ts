import type { HonoRequest } from "hono";
import * as z from "zod";
import { Invalid, problem } from "../../base/errors.js";
import { isJsonObject, parseJson } from "../../base/json.js";
import { clip } from "../../base/text.js";
import { MAX_DEPTH } from "../limits.js";
import type { Route } from "../route.js";
import { hasBody } from "./request.js";

const MAX_PROBLEMS = 50;

function unwrap(schema: z.core.$ZodType): z.core.$ZodType {
  if (schema instanceof z.ZodPipe) return unwrap(schema.in);
  const wraps = schema instanceof z.ZodOptional || schema instanceof z.ZodNullable || schema instanceof z.ZodDefault;
  return wraps ? unwrap(schema.unwrap()) : schema;
}

/** Converts a path or query value to its field's type. Non-text values are JSON, and a list repeats its field. */
function fromText(field: z.core.$ZodType, texts: string[]): unknown {
  const schema = unwrap(field);
  if (schema instanceof z.ZodArray) return texts.map((text) => fromText(schema.element, [text]));
  const text = texts.at(-1) ?? "";
  if (schema instanceof z.ZodString || z.safeParse(schema, text).success) return text;
  const parsed = parseJson(text);
  return parsed === undefined ? text : parsed;
}

async function readBody(request: HonoRequest): Promise<Record<string, unknown>> {
  const text = await request.text();
  if (text === "") return {};
  if (!/^application\/json\b/i.test(request.header("content-type") ?? "")) {
    throw new Invalid("Send the body as JSON, with the header Content-Type: application/json.");
  }
  // The parser's own message is not passed on, because it quotes the body, which may be a secret.
  const body = parseJson(text);
  if (body === undefined) throw new Invalid("The body is not valid JSON.");
  if (!isJsonObject(body)) throw new Invalid("The body must be a JSON object.");
  return body;
}

/** Finds what a record cannot store, at any depth of a value: a NUL, a lone surrogate or too deep a nesting. */
function flawIn(value: unknown, depth = 1): string | undefined {
  if (typeof value === "string")
    return /[\0\p{Surrogate}]/u.test(value) ? "must be Unicode text with no NUL" : undefined;
  if (typeof value !== "object" || value === null) return undefined;
  if (depth > MAX_DEPTH) return `must not be nested more than ${MAX_DEPTH} deep`;
  for (const item of Array.isArray(value) ? value : Object.entries(value).flat()) {
    const flaw = flawIn(item, depth + 1);
    if (flaw) return flaw;
  }
  return undefined;
}

/** Checks a call's fields, however it arrived. A field that the route does not know is refused. */
export function parseInput<Input extends z.ZodObject>(schema: Input, given: Record<string, unknown>): z.output<Input> {
  const fields = Object.keys(schema.shape);
  const known = fields.length > 0 ? `The fields are ${fields.join(", ")}.` : "This route takes none.";
  const unknown = Object.keys(given)
    .filter((name) => given[name] !== undefined && !fields.includes(name))
    .map((name) => problem("unknown-field", `Unknown field ${JSON.stringify(clip(name, 100))}. ${known}`));
  const flaws = fields.flatMap((name) => {
    const message = flawIn(given[name]);
    return message === undefined ? [] : { path: [name], message };
  });
  const parsed = flaws.length === 0 ? schema.safeParse(given) : undefined;
  if (parsed?.success && unknown.length === 0) return parsed.data;
  const invalid = (parsed?.error?.issues ?? flaws).map(({ path, message }) =>
    problem("invalid-field", path.length > 0 ? `${path.join(".")}: ${message}` : message),
  );
  throw new Invalid([...unknown, ...invalid].slice(0, MAX_PROBLEMS));
}

export async function readInput(route: Route, request: HonoRequest): Promise<Record<string, unknown>> {
  const fields = new Map<string, z.core.$ZodType>(Object.entries(route.input.shape));
  const typed = (name: string, texts: string[]) => [name, fromText(fields.get(name) ?? z.string(), texts)] as const;
  const query = Object.entries(request.queries()).map(([name, texts]) => typed(name, texts));
  const path = Object.entries<string>(request.param()).map(([name, text]) => typed(name, [text]));
  if (hasBody(route) && query.length > 0) throw new Invalid(`A ${route.method} takes its fields in a JSON body.`);
  return parseInput(route.input, {
    ...(hasBody(route) ? await readBody(request) : Object.fromEntries(query)),
    ...Object.fromEntries(path),
  });
}

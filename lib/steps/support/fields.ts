import * as z from "zod";

// Kinds of param. YAML and step outputs blur numbers, booleans and text, so each converts where nothing is lost.
// Give them defaults with `.prefault()`: zod leaves a `.default()` of such a field out of the JSON Schema.

function scalarAsText(value: unknown): unknown {
  return typeof value === "number" || typeof value === "boolean" ? String(value) : value;
}

export const textOrEmpty = z.preprocess(scalarAsText, z.string());

export const text = z.preprocess(scalarAsText, z.string().min(1, "Must not be empty"));

export function textLike(pattern: RegExp, expected: string) {
  return z.preprocess(scalarAsText, z.string().regex(pattern, `Must be ${expected}`));
}

export const flag = z.preprocess((value) => (value === "true" ? true : value === "false" ? false : value), z.boolean());

export const amount = z.preprocess(
  (value) => (typeof value === "string" && /^-?(\d+\.?\d*|\.\d+)$/.test(value) ? Number(value) : value),
  z.number().min(0),
);

/** A lone text counts as a list of one. */
export const textList = z.union([z.array(text), text.transform((item) => [item])]);

export const textMap = z.record(z.string(), textOrEmpty);

export const dataMap = z.record(z.string(), z.unknown());

/** A map, or a list of `KEY=value`. */
export const assignments = z.union([
  textMap,
  z
    .array(z.string().regex(/^[^=\s]+=/, "Must be KEY=value"))
    .transform(
      (items): Record<string, string> =>
        Object.fromEntries(items.map((item) => [item.slice(0, item.indexOf("=")), item.slice(item.indexOf("=") + 1)])),
    ),
]);

export const s3Url = textLike(/^s3:\/\/[^/]+\/./, "an address such as s3://bucket/key");

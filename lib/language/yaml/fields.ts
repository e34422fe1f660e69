import * as z from "zod";
import { Limits } from "../limits.js";

// Building blocks of both formats' schemas. A check's message completes "… must be".

export function required<S extends z.ZodType>(schema: S, description: string): S {
  const field = z.clone(schema, schema._zod.def);
  z.globalRegistry.add(field, { description });
  return field;
}

export function optional<S extends z.ZodType>(schema: S, description: string): z.ZodOptional<S> {
  const field = z.optional(schema);
  z.globalRegistry.add(field, { description });
  return field;
}

export const text = z.string();
export const texts = z.array(text);
export const flag = z.boolean();
export const label = z.string().check(z.regex(/\S/, "text that is not blank"));
export const name = label.check(z.maxLength(Limits.nameLength, `at most ${Limits.nameLength} characters long`));

export function wholeNumber(least: number, most: number): z.ZodNumber {
  const message = `a whole number from ${least} to ${most}`;
  return z.number().check(z.multipleOf(1, message), z.gte(least, message), z.lte(most, message));
}

export const YEAR_SECONDS = 365 * 24 * 3600;

// What a step's `when`, `retry` and `retry_delay_sec` take, in either format.
export const occasion = z.enum(["on_success", "on_failure", "always"]);
export const retries = wholeNumber(0, 1000);
export const seconds = wholeNumber(0, YEAR_SECONDS);

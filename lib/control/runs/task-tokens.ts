import type { JsonObject } from "../../base/json.js";
import type { Control } from "../control.js";
import type { Tokens } from "../model/run.js";

export function withToken(tokens: Tokens | undefined, token: string): Tokens {
  return [...new Set([...(tokens ?? []), token])];
}

/** Answers the newest token first, because it is nearly always the live one. */
export async function answerAll({ engine }: Control, tokens: Tokens | undefined, output: JsonObject): Promise<void> {
  for (const token of tokens?.toReversed() ?? []) await engine.answer(token, output);
}

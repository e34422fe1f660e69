import type { Script } from "../../../lib/plan/value.js";

/** Each `§` in the source is the value. */
export function scriptWith(source: string, value: string): Script {
  return source.split("§").flatMap((text, index): Script => {
    return [...(index > 0 ? [{ kind: "data" as const, value }] : []), { kind: "text", text }];
  });
}

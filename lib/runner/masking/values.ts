import { UserError } from "../../base/errors.js";
import type { Json } from "../../base/json.js";
import { type DataPart, evaluate, type Part, type Script, type TextPart, type Value } from "../../plan/value.js";
import type { JobSecrets } from "./secrets.js";

/** Supplies what only the runner knows. */
export type Fill = (part: Exclude<Part, TextPart | DataPart>) => Json;

export function fillFrom(secrets: JobSecrets, artifactFolder: (job: number) => string): Fill {
  return (part) => {
    switch (part.kind) {
      case "secret":
        return secrets.reveal(part.ref);
      case "sensitive":
        return part.value;
      case "artifactDir":
        return artifactFolder(part.job);
      case "missing":
        throw new UserError(part.message);
      default:
        throw new Error(`The runner was handed a value of kind ${part.kind}, which it cannot fill in`);
    }
  };
}

/** Builds a script from a value. A list holds the script's lines. */
export function scriptOf(value: Value, fill: Fill): Script {
  switch (value.kind) {
    case "literal":
      return [{ kind: "text", text: [value.value].flat().map(String).join("\n") }];
    case "list":
      return value.items.flatMap((line): Script => [...scriptOf(line, fill), { kind: "text", text: "\n" }]);
    case "map":
      return [{ kind: "data", value: evaluate(value, fill) }];
    case "template":
      return value.parts.map((part) =>
        part.kind === "text" || part.kind === "data" ? part : { kind: "data", value: fill(part) },
      );
  }
}

import { parseDocument, visit } from "yaml";
import { Invalid, messageOf, problem } from "../../base/errors.js";
import { isJsonObject, type JsonObject } from "../../base/json.js";
import { firstLine } from "../../base/text.js";
import { decodeText } from "../../language/discover.js";
import type { Plan } from "../../plan/plan.js";
import type { Cli } from "../terminal/cli.js";
import { readNamedFile } from "./definitions.js";

export type Mocks = Record<string, JsonObject>;

function parse(text: string): unknown {
  const document = parseDocument(text, { merge: true });
  if (document.errors[0]) throw document.errors[0];
  // As in pipelines and blueprints, `1.10` and `007` stay as they were typed.
  visit(document, {
    Scalar(_key, node) {
      if (typeof node.value === "number" && String(node.value) !== node.source) node.value = node.source;
    },
  });
  return document.toJS() ?? {};
}

export function readMocks(cli: Cli, path: string): Mocks {
  const bytes = readNamedFile(cli, path, "the mock file");
  const refuse = (message: string) => new Invalid([problem("invalid-mock", message, path)]);
  let mocks: unknown;
  try {
    mocks = parse(decodeText(bytes));
  } catch (error) {
    throw refuse(`The mock file is not valid YAML: ${firstLine(messageOf(error)).replace(/:$/, "")}`);
  }
  if (!isJsonObject(mocks)) throw refuse("A mock file is a map from a job's name or id to its outputs");
  const entries = Object.entries(mocks).map(([name, outputs]) => {
    if (outputs !== null && !isJsonObject(outputs))
      throw refuse(`The mock of ${name} must be a map of outputs, or {} for none`);
    return [name, outputs ?? {}] as const;
  });
  return Object.fromEntries(entries);
}

/** A misspelt mock would let the real job run. */
export function checkMocks(mocks: Mocks, plans: Plan[], path: string): void {
  const jobs = plans.flatMap((plan) => plan.stages.flatMap((stage) => stage.jobs));
  const unknown = Object.keys(mocks).filter((name) => !jobs.some((job) => job.key === name || job.name === name));
  const known = [...new Set(jobs.map((job) => job.key))].join(", ");
  if (unknown.length > 0)
    throw new Invalid(
      unknown.map((name) =>
        problem("unknown-mock", `The mock ${JSON.stringify(name)} names no job. The jobs are: ${known}.`, path),
      ),
    );
}

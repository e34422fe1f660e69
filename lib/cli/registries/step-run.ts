import { resolve } from "node:path";
import { parse } from "yaml";
import { Invalid, messageOf, problem } from "../../base/errors.js";
import { isJsonObject, type Json, type JsonObject } from "../../base/json.js";
import { firstLine } from "../../base/text.js";
import { launchPlan } from "../../control/runs/launch.js";
import { newId } from "../../control/store/ids.js";
import { viewRun } from "../../control/views/runs.js";
import { advice } from "../../language/wording.js";
import { type CustomStepSpec, customType } from "../../plan/catalog.js";
import { type Job, PLAN_FORMAT, type Plan } from "../../plan/plan.js";
import { normaliseName } from "../../plan/resources.js";
import { literal, template, type Value } from "../../plan/value.js";
import { localUser, openHost } from "../connection/local.js";
import { execute } from "../follow/execute.js";
import { localSteps } from "../launch/catalog.js";
import { scopedAssignment } from "../terminal/assignments.js";
import type { Cli } from "../terminal/cli.js";
import { printable } from "../terminal/terminal.js";

export interface StepRunOptions {
  registry: string;
  param?: string[];
  secret?: string[];
  aws?: boolean;
  approve?: boolean;
  skipWaits?: boolean;
  timeout: number;
}

function takesText(schema: Json | undefined): boolean {
  if (!isJsonObject(schema)) return false;
  const options = schema.anyOf ?? schema.oneOf;
  if (Array.isArray(options))
    return options.every((option) => takesText(option) || (isJsonObject(option) && option.type === "null"));
  return schema.type === "string" || typeof schema.const === "string";
}

/** `version=1.10` must stay text where the step wants text, and `count=3` must be a number where it wants one. */
function readParam(text: string, { properties }: JsonObject): [string, Value] {
  const equals = text.indexOf("=");
  if (equals < 1) throw new Invalid(`--param takes NAME=VALUE, and got ${JSON.stringify(text)}`);
  const [name, value] = [text.slice(0, equals), text.slice(equals + 1)];
  const schema = isJsonObject(properties) ? properties[name] : undefined;
  if (takesText(schema)) return [name, literal(value)];
  try {
    const parsed: Json = parse(value, { logLevel: "error" });
    // To YAML, `#ops` is a comment and `note: hi` is a map. Where no type is known, both are more likely text.
    const isText =
      !(isJsonObject(schema) && schema.type) && typeof parsed === "object" && !/^(?:[[{]|null$)/.test(value);
    return [name, literal(isText ? value : parsed)];
  } catch (error) {
    if (!/^[[{]/.test(value)) return [name, literal(value)];
    throw new Invalid(`--param ${name} is not valid YAML: ${firstLine(messageOf(error)).replace(/:$/, "")}`);
  }
}

function secretParam(text: string): [string, Value] {
  const { scope, name } = scopedAssignment(text);
  if (scope !== null)
    throw new Invalid(`--secret takes NAME[=VALUE] here: a single step has no stage such as ${scope}`);
  return [
    name,
    template({ kind: "secret", ref: { scope: { kind: "global" }, name }, source: `\${{ secret("${name}") }}` }),
  ];
}

function planOf({ pin, name, paramsJsonSchema }: CustomStepSpec, options: StepRunOptions): Plan {
  const { param = [], secret = [], timeout } = options;
  const type = customType(pin.declaredType);
  const key = normaliseName(type.replace("CUSTOM:", "")) || "step";
  const params = Object.fromEntries([
    ...param.map((text) => readParam(text, paramsJsonSchema)),
    ...secret.map(secretParam),
  ]);
  const job: Job = {
    key,
    name: name ?? type,
    after: [],
    work: { kind: "step", type, params, timeoutMinutes: timeout, needsAws: false, registry: pin },
    placement: { compute: "task", size: "small", architecture: "linux/amd64", toolchains: [], tags: [] },
  };
  return {
    format: PLAN_FORMAT,
    kind: "pipeline",
    name: `step-${key}`,
    stages: [{ name: null, jobs: [job], onFailure: "halt" }],
  };
}

/** Runs one step as a one-job plan, so that the step uses the same engine and runner as in a pipeline. */
export async function runOneStep(cli: Cli, written: string, options: StepRunOptions): Promise<void> {
  const host = await openHost(cli, options);
  const specs = await localSteps(cli, host.control, [options.registry]);
  const types = specs.map(({ pin }) => customType(pin.declaredType));
  const spec = specs[types.indexOf(customType(written))];
  if (!spec) {
    const help = advice(customType(written), types, "steps");
    throw new Invalid([
      problem("unknown-type", `The registry ${options.registry} has no step ${customType(written)}. ${help}`),
    ]);
  }
  const launch = {
    plan: planOf(spec, options),
    project: resolve(cli.cwd, options.registry),
    source: { kind: "none" },
    commit: null,
    cause: { kind: "manual", actor: localUser(cli) },
  } as const;
  const id = newId(host.control);
  await execute(cli, host, options, async () => [await launchPlan(host.control, { ...launch, id })]);

  const outputs = Object.entries((await viewRun(host.control, id)).jobs[0]?.outputs ?? {});
  const lines = outputs.map(([name, value]) => printable(`  ${name}: ${JSON.stringify(value)}`));
  if (!cli.json && lines.length > 0) cli.stdout.write(`\nOutputs:\n${lines.join("\n")}\n`);
}

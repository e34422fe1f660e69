import { UserError } from "../../base/errors.js";
import { isJsonObject, type Json, mapValues } from "../../base/json.js";
import { type StepWork, valuesOf } from "../../plan/plan.js";
import { type SecretRef, secretPath } from "../../plan/scope.js";
import { display, isKnown, mapParts, type Part, partsOf, template, type Value } from "../../plan/value.js";
import { resultOf } from "../model/job.js";
import type { Secrets } from "../ports.js";
import { readJob } from "../runs/job-store.js";
import { entryAt } from "../runs/runs.js";
import type { JobInRun } from "./job.js";
import { outputsOfPipeline } from "./other-outputs.js";

type OutputPart = Extract<Part, { kind: "output" | "pipelineOutput" }>;
type Step = string | number;

const isOutput = (part: Part): part is OutputPart => part.kind === "output" || part.kind === "pipelineOutput";

/** Turns an output's text into data, so that it is never run as script code. */
function asData(value: Value): Value {
  if (isKnown(value)) return template({ kind: "data", value: display(value) });
  if (value.kind === "list") return { kind: "list", items: value.items.map(asData) };
  if (value.kind === "map") return { kind: "map", entries: mapValues(value.entries, asData) };
  return mapParts(value, (part) => (part.kind === "text" ? { kind: "data", value: part.text } : part));
}

function member<T>(container: T[] | Record<string, T>, step: Step): T | undefined {
  if (Array.isArray(container)) return typeof step === "number" ? container[step] : undefined;
  return Object.hasOwn(container, step) ? container[step] : undefined;
}

function descend(value: Value | undefined, step: Step): Value | undefined {
  if (value?.kind === "list") return member(value.items, step);
  if (value?.kind === "map") return member(value.entries, step);
  const [part, ...others] = value ? partsOf(value) : [];
  if (part === undefined || others.length > 0) return undefined;
  // A sealed value cannot be looked into here. The path is followed when the runner claims the job and unseals it.
  if (part.kind === "sealed") return value;
  if (part.kind !== "data" && part.kind !== "sensitive") return undefined;
  const inner = Array.isArray(part.value) || isJsonObject(part.value) ? member<Json>(part.value, step) : undefined;
  return inner === undefined ? undefined : template({ kind: part.kind, value: inner });
}

function fill(value: Value, lookUp: (part: OutputPart) => Value): Value {
  if (value.kind === "list") return { kind: "list", items: value.items.map((item) => fill(item, lookUp)) };
  if (value.kind === "map") return { kind: "map", entries: mapValues(value.entries, (entry) => fill(entry, lookUp)) };
  const [only, ...others] = partsOf(value);
  if (only && isOutput(only) && others.length === 0) return lookUp(only);
  return mapParts(value, (part) => {
    if (!isOutput(part)) return part;
    const found = lookUp(part);
    if (found.kind === "template") return found.parts;
    throw new UserError(`${part.source} is a list or map that holds a secret, so it cannot be part of a longer text`);
  });
}

async function producerOf(
  jobInRun: JobInRun,
  part: OutputPart,
): Promise<{ producer: string; names: string[]; outputs: Record<string, Value> }> {
  if (part.kind === "pipelineOutput") {
    const { revision, steps } = await outputsOfPipeline(jobInRun, part.pipeline);
    const { names = [], outputs = {} } = steps.find(({ key }) => key === part.step) ?? {};
    return { producer: `${part.step} of ${part.pipeline} #${revision}`, names, outputs };
  }
  const outputs = resultOf(await readJob(jobInRun.control, { ...jobInRun.ref, job: part.job }))?.outputs ?? {};
  return { producer: entryAt(jobInRun.stage.jobs, part.job).name, names: Object.keys(outputs), outputs };
}

/**
 * The job's params with earlier jobs' outputs filled in. Throws a `UserError` for one that was never produced.
 * Sealed outputs stay sealed unless `opener` is given.
 */
export async function filledParams(
  jobInRun: JobInRun,
  work: StepWork,
  opener?: Secrets,
): Promise<Record<string, Value>> {
  const wanted = Object.values(work.params).flatMap(partsOf).filter(isOutput);
  const found = new Map<OutputPart, Value>();
  for (const part of wanted) {
    const { producer, names, outputs } = await producerOf(jobInRun, part);
    const [name = "", ...deeper] = part.path;
    const stored = member(outputs, name);
    const output = stored && asData(opener ? await unsealValue(opener, stored) : stored);
    const value = deeper.reduce(descend, output);
    if (value === undefined) {
      const hint = names.length === 0 ? "It has no outputs" : `Its outputs are: ${names.join(", ")}`;
      throw new UserError(`${part.source}: ${producer} did not produce the output ${part.path.join(".")}. ${hint}.`);
    }
    found.set(part, value);
  }
  return mapValues(work.params, (value) => fill(value, (part) => found.get(part) ?? template(part)));
}

export function outputsRead({ stage, ref }: JobInRun): string[] {
  const parts = stage.jobs.flatMap(({ work }) => valuesOf(work)).flatMap(partsOf);
  return [
    ...new Set(parts.flatMap((part) => (part.kind === "output" && part.job === ref.job ? String(part.path[0]) : []))),
  ];
}

async function changeParts(value: Value, change: (part: Part) => Promise<Part>): Promise<Value> {
  const changed = new Map<Part, Part>();
  for (const part of partsOf(value)) changed.set(part, await change(part));
  return mapParts(value, (part) => changed.get(part) ?? part);
}

export function sealValue(secrets: Secrets, value: Value): Promise<Value> {
  return changeParts(value, async (part) =>
    part.kind === "sensitive" ? { kind: "sealed", ciphertext: await secrets.seal(JSON.stringify(part.value)) } : part,
  );
}

function unsealValue(secrets: Secrets, value: Value): Promise<Value> {
  return changeParts(value, async (part) =>
    part.kind === "sealed"
      ? { kind: "sensitive", value: JSON.parse(await secrets.unseal(part.ciphertext)) as Json }
      : part,
  );
}

export function secretsNamedIn(values: Value[]): SecretRef[] {
  const refs = values.flatMap(partsOf).flatMap((part) => (part.kind === "secret" ? [part.ref] : []));
  return [...new Map(refs.map((ref) => [secretPath(ref), ref])).values()];
}

/** A runner executes users' code, so what it reports may name only the secrets that it was given. */
export function checkReported(values: Value[], granted: SecretRef[]): void {
  const allowed = new Set(granted.map(secretPath));
  for (const part of values.flatMap(partsOf)) {
    const plain = part.kind === "text" || part.kind === "data" || part.kind === "sensitive";
    if (!plain && !(part.kind === "secret" && allowed.has(secretPath(part.ref)))) {
      throw new UserError("The runner reported a value that refers to something the job was not given");
    }
  }
}

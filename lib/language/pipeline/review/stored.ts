import * as z from "zod";
import { Names } from "../names.js";
import { windowSchema } from "../window.js";

const freeMap = z.prefault(z.record(z.string(), z.unknown()), {});
const optionalText = z.optional(z.string());

/** What the comparison reads of a stored definition, which an earlier release may have written. */
export const storedPipeline = z.object({
  tracks: z.prefault(z.string(), "main"),
  depends_on: z.catch(z.array(z.string()), []),
  stage_defaults: z.optional(z.object({ deployment_time_window: z.optional(windowSchema) })),
  stages: z.array(
    z.object({
      name: z.string(),
      account_id: z.string(),
      region: z.string(),
      deployment_time_window: z.optional(windowSchema),
      vars: freeMap,
      skip: z.prefault(z.array(z.string()), []),
      auto_rollback_alarm_name: z.optional(z.union([z.string(), z.array(z.string())])),
      wave: z.optional(z.unknown()),
      rollback_on_failure: z.optional(z.boolean()),
    }),
  ),
  steps: z.prefault(
    z.array(
      z.object({
        name: z.string(),
        id: optionalText,
        type: z.string(),
        params: freeMap,
        goes_after: z.optional(z.array(z.string())),
        // Any value is accepted, because earlier versions stored these keys without checking them.
        on_rollback: z.optional(z.unknown()),
        when: z.optional(z.unknown()),
        retry: z.optional(z.unknown()),
        approvers: z.optional(z.unknown()),
        min_approvals: z.optional(z.unknown()),
      }),
    ),
    [],
  ),
  artifacts: z.prefault(z.record(z.string(), z.object({ id: optionalText })), {}),
  ephemeral_environments: z.catch(freeMap, {}),
});

export type Stored = z.output<typeof storedPipeline>;
export type StoredStage = Stored["stages"][number];
export type StoredStep = Stored["steps"][number];

export function namesOf(steps: StoredStep[]): Names {
  return new Names(steps.map(({ name, id = name }) => ({ key: id, name })));
}

export function skippedIn({ skip }: StoredStage, { steps }: Stored): string[] {
  const names = namesOf(steps);
  return [...new Set(skip.flatMap((word) => steps[names.get(word) ?? -1]?.name ?? []))];
}

const VARIABLE = /\$\{\{\s*vars\s*([.[].*?)\s*\}\}/g;

function withVariables(value: unknown, vars: unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => withVariables(item, vars));
  if (typeof value === "object" && value !== null)
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withVariables(item, vars)]));
  if (typeof value !== "string") return value;
  const read = (path = ""): unknown =>
    (path.match(/[^.[\]"']+/g) ?? []).reduce<unknown>((holder, key) => Object(holder)[key], vars);
  const [first] = value.matchAll(VARIABLE);
  return first?.[0] === value
    ? read(first[1])
    : value.replace(VARIABLE, (_all, path) => `${JSON.stringify(read(path))}`);
}

/** A param as a stage sees it, with the stage's variables filled in. */
export function paramIn(stage: StoredStage, step: StoredStep, name: string): unknown {
  const beside = name === "approvers" || name === "min_approvals" ? step[name] : undefined;
  return withVariables(step.params[name] ?? beside, stage.vars);
}

import * as z from "zod";
import { clip } from "../../../base/text.js";

/** The parts of `show -json` that are read. Values are left out, so that none can reach an approver. */
const shownPlan = z.object({
  resource_changes: z
    .array(
      z.object({
        address: z.string(),
        previous_address: z.string().optional(),
        change: z.object({ actions: z.array(z.string()), importing: z.object({}).optional() }),
      }),
    )
    .default([]),
  action_invocations: z.array(z.object({ address: z.string() })).nullish(),
  output_changes: z.record(z.string(), z.object({ actions: z.array(z.string()) })).default({}),
  configuration: z.object({
    root_module: z.object({ variables: z.record(z.string(), z.object({})).default({}) }),
  }),
});

/** The most harmful first, in the order that an approver sees them. */
const HARMFUL = ["destroy", "replace", "forget", "change", "invoke"] as const;
const KINDS = [...HARMFUL, "create", "import", "move"] as const;
type Kind = (typeof KINDS)[number];

const ADDRESSES_SHOWN = 40;

export interface Changes {
  resources: { kind: Kind; address: string }[];
  outputs: string[];
  declaredVariables: string[];
}

function kindOf({
  change,
  previous_address,
}: z.output<typeof shownPlan>["resource_changes"][number]): Kind | undefined {
  const { actions } = change;
  if (actions.length > 1) return "replace";
  switch (actions[0]) {
    case "read":
      return undefined;
    case "no-op":
      return change.importing ? "import" : previous_address ? "move" : undefined;
    case "create":
    case "forget":
      return actions[0];
    case "delete":
      return "destroy";
    // An action that a later Terraform adds needs approval too.
    default:
      return "change";
  }
}

export function readChanges(shown: string): Changes {
  const plan = shownPlan.parse(JSON.parse(shown));
  const resources: Changes["resources"] = (plan.action_invocations ?? []).map(({ address }) => ({
    kind: "invoke",
    address,
  }));
  for (const resource of plan.resource_changes) {
    const kind = kindOf(resource);
    if (kind) resources.push({ kind, address: resource.address });
  }
  return {
    resources: resources.sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind)),
    outputs: Object.entries(plan.output_changes).flatMap(([name, { actions }]) =>
      actions[0] === "no-op" ? [] : [name],
    ),
    declaredVariables: Object.keys(plan.configuration.root_module.variables),
  };
}

export function touchesWhatExists({ resources }: Changes): boolean {
  return resources.some(({ kind }) => HARMFUL.some((harmful) => harmful === kind));
}

/** Summarises a plan: the counts, then the resources' addresses. */
export function describeChanges({ resources, outputs }: Changes): string {
  const counts = KINDS.flatMap((kind) => {
    const count = resources.filter((resource) => resource.kind === kind).length;
    return count > 0 ? [`${count} to ${kind}`] : [];
  });
  const lines = resources.slice(0, ADDRESSES_SHOWN).map(({ kind, address }) => `${kind} ${clip(address, 200)}`);
  if (resources.length > lines.length) lines.push(`and ${resources.length - lines.length} more, in the job's log`);
  if (outputs.length > 0) lines.push(`outputs: ${clip(outputs.join(", "), 300)}`);
  return [`Plan: ${counts.join(", ") || "no resource changes"}.`, ...lines].join("\n");
}

import * as z from "zod";
import { StepTypes } from "../../plan/plan.js";
import { StepOutputs } from "../../sdk/outputs.js";
import { typeConflict, typesOf } from "../../step-kit/registry-manifest.js";
import { defineStep } from "../../step-kit/step.js";
import { buildRegistry } from "./build.js";

export const registryBuild = defineStep({
  type: StepTypes.registryBuild,
  role: "internal",
  summary: "Installs and builds a step registry, and lists its steps.",
  params: z.object({
    registry: z.string().describe("The registry's name."),
    path: z.string().describe("The path of its package.json in the repository."),
    taken: z.record(z.string(), z.string()).describe("The types of the other registries, each with its registry."),
  }),
  outputs: { types: "The types of the registry's steps." },
  iam: [],
  compute: "task",
  needsAws: false,
  timeoutMinutes: 30,
  vendorParams: [],
  async run(params, context) {
    const { produces } = context.assignment.work;
    if (produces?.kind !== "bundle") throw new Error("The plan does not say where this registry's build goes");
    const { manifest, archive } = await buildRegistry(context, await context.workspace(), params.path);

    const types = typesOf(manifest);
    const conflict = typeConflict(params.registry, types, params.taken);
    if (conflict) return StepOutputs.failed(conflict);
    await context.upload(archive, produces.blob);
    context.log(`Steps: ${types.join(", ") || "none"}`);
    return StepOutputs.success({ types });
  },
});

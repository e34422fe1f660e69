import * as z from "zod";
import { messageOf, UserError } from "../base/errors.js";
import { mapValues } from "../base/json.js";
import { StepTypes } from "../plan/plan.js";
import { display } from "../plan/value.js";
import { StepOutputs } from "../sdk/outputs.js";
import { repositoryPath } from "../step-kit/paths.js";
import { MAX_RESULT_BYTES } from "../step-kit/protocol.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { Cancelled } from "../step-kit/stopping.js";
import { dataMap, text, textLike } from "./support/fields.js";
import { Backend } from "./support/terraform/backend.js";
import { type Changes, describeChanges, touchesWhatExists } from "./support/terraform/changes.js";
import { Module, readDeclarations } from "./support/terraform/module.js";
import { outputsBeyondLimit } from "./support/terraform/outputs.js";
import { restorePlan, type SavedPlan, savePlan, surveyFiles } from "./support/terraform/saved-plan.js";
import { findTool } from "./support/tools.js";

const schema = z.object({
  source: text.describe('The folder of the root module. It must declare `backend "s3" {}`.'),
  variables: dataMap.prefault({}).describe("Input variables. Lists, maps and secrets keep their form."),
  requires_approval: z
    .enum(["ALWAYS", "DESTRUCTIVE_CHANGES_ONLY", "NEVER"])
    .default("DESTRUCTIVE_CHANGES_ONLY")
    .describe("Which plans wait for a person: any with a change, those that change or destroy what exists, or none."),
  state_key: text
    .optional()
    .describe("The state's key in the state bucket. By default `<pipeline>/<stage>/<step>.tfstate`."),
  engine: z.enum(["terraform", "opentofu"]).default("terraform").describe("The program that runs the module."),
  version: textLike(/^\d+\.\d+\.\d+(-[a-z0-9]+)?$/, "an exact version, such as 1.15.8")
    .optional()
    .describe("The engine's exact version. By default the one that Slipway pins."),
});

type Params = z.output<typeof schema>;

function needsApproval({ requires_approval }: Params, changes: Changes): boolean {
  return (
    requires_approval === "ALWAYS" || (requires_approval === "DESTRUCTIVE_CHANGES_ONLY" && touchesWhatExists(changes))
  );
}

async function succeed(module: Module, context: StepContext): Promise<BuiltInOutput<SavedPlan>> {
  const outputs = await module.outputs();
  const { outputsRead = [] } = context.assignment;
  const beyond = outputsBeyondLimit(outputs, outputsRead);
  const limit = `a step's outputs must fit in ${MAX_RESULT_BYTES / 1024} KiB`;
  const needed = beyond.filter((name) => outputsRead.includes(name));
  if (needed.length > 0) {
    return StepOutputs.failed(
      `The resources are up to date, but ${limit}, which leaves no room for what later steps read: ${needed.join(", ")}`,
    );
  }
  for (const name of beyond) context.log(`The output ${name} is left out: ${limit}, and no step reads it`);
  const kept = Object.entries(outputs).filter(([name]) => !beyond.includes(name));
  return {
    ...StepOutputs.success(mapValues(Object.fromEntries(kept), ({ value }) => value)),
    sensitive: kept.flatMap(([name, { sensitive }]) => (sensitive ? name : [])),
  };
}

export const terraform = defineStep({
  type: StepTypes.terraform,
  role: "step",
  summary: "Plans a Terraform root module, asks for approval where needed, and applies exactly that plan.",
  params: schema,
  paths: { source: "folder" },
  outputs: "any",
  iam: [],
  compute: "task",
  needsAws: true,
  timeoutMinutes: 60,
  changesStage: "on-apply",
  inRollback: { action: "on-request", reason: "A rollback leaves Terraform's resources as they are" },
  approvalKind: "terraform",
  typical: {
    asks: ({ requires_approval }) => requires_approval !== undefined && display(requires_approval) === "ALWAYS",
  },
  vendorParams: ["source", "variables", "requires_approval"],
  async run(params, context, approved?: SavedPlan): Promise<BuiltInOutput<SavedPlan>> {
    const workspace = await context.workspace();
    const folder = repositoryPath(workspace, params.source);
    const declared = await readDeclarations(folder, params.source, params.engine);
    const program = params.engine === "opentofu" ? "tofu" : "terraform";
    // Only the version that made a plan can apply it.
    const tool = await findTool(context, program, approved?.version ?? params.version);
    const checkedOut = await surveyFiles(workspace);
    if (approved) await restorePlan(context, approved);
    const backend = new Backend(context, params.state_key);
    context.log(`The state is ${backend.url}`);

    const planAndApply = async (module: Module): Promise<BuiltInOutput<SavedPlan>> => {
      if (approved && (await module.apply()) === "applied") return succeed(module, context);
      const stale = approved
        ? [`The state changed after plan ${approved.id} was made, so that plan was not applied.`]
        : [];
      for (const line of stale) context.log(line);

      const changes = await module.plan();
      if (!changes) return succeed(module, context);
      if (needsApproval(params, changes)) {
        const saved = await savePlan(context, checkedOut, tool.version);
        const summary = [...stale, describeChanges(changes), `Plan ${saved.id}, for ${backend.url}`].join("\n");
        return { ...StepOutputs.approvalRequired({ context: summary }), state: saved };
      }
      if ((await module.apply()) === "applied") return succeed(module, context);
      return StepOutputs.failed(`Something else changed ${backend.url} between plan and apply. Nothing was applied.`);
    };

    try {
      return await backend.open(async (initOptions, env) => {
        const module = new Module(context, tool.command, folder, env, declared, params.variables);
        await module.init(initOptions);
        return planAndApply(module);
      });
    } catch (error) {
      // A refused apply interrupted nothing, so a lock on the state is not this job's.
      if (error instanceof Cancelled && !context.signal.aborted) throw error;
      const notes = await backend.aftermath(folder, program);
      for (const note of notes) context.log(note);
      throw notes.length > 0 ? new UserError([messageOf(error), ...notes].join("\n")) : error;
    }
  },
});

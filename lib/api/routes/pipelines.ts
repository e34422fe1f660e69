import * as z from "zod";
import { grants, sees } from "../../control/model/rights.js";
import {
  PipelineViewSchema,
  RollbackPreviewSchema,
  RunViewSchema,
  WaveRollbackPreviewSchema,
} from "../../control/model/views.js";
import { deployAs } from "../../control/operations/deploy.js";
import { previewRollback, rollBackStage } from "../../control/operations/rollback.js";
import { rollForward, unblockPipeline } from "../../control/operations/stages.js";
import { previewWaveRollback, rollBackWave, switchBlockers } from "../../control/operations/waves.js";
import { findPipeline } from "../../control/pipelines/pipelines.js";
import { pipelineListing, viewPipeline } from "../../control/views/pipelines.js";
import { viewOf } from "../../control/views/runs.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { aboutPipeline, anywhere } from "../subjects.js";
import { Id, ProjectName, Reason } from "./fields.js";

const PipelineInput = z.object({
  pipeline: Id,
  project: ProjectName.optional().describe("Needed only where two projects have a pipeline of this name."),
});
const Seen = z.string().max(100).describe("The stage's `state` as you saw it. If it has changed, nothing is done.");
const StageInput = PipelineInput.extend({ stage: Id, reason: Reason.optional(), seen: Seen.optional() });
const OnePipeline = z.object({ pipeline: PipelineViewSchema });
const OneRun = z.object({ run: RunViewSchema });
const Revision = z.number().int().min(1);
const rollbackFields = {
  revision: Revision.optional().describe("By default the last good one before what is there now."),
  withTerraform: z.boolean().optional().describe("Also apply that revision's Terraform code."),
};

function blockerRoute(action: "stop" | "resume" | "unblock", summary: string) {
  return defineRoute({
    method: "POST",
    path: `/api/pipelines/{pipeline}/stages/{stage}/${action}`,
    summary,
    role: "operator",
    about: aboutPipeline,
    input: StageInput,
    output: OnePipeline,
    async handle(control, input, actor) {
      await switchBlockers(control, action, { ...input, actor });
      return { pipeline: await viewPipeline(control, await findPipeline(control, input.pipeline, input.project)) };
    },
  });
}

export const pipelineRoutes = {
  listPipelines: defineRoute({
    method: "GET",
    path: "/api/pipelines",
    summary: "List the pipelines, with what is live, in flight and blocked in each stage",
    role: "viewer",
    about: anywhere,
    input: z.object({
      history: z.boolean().default(true).describe("False leaves each stage's `history` empty, for a page that polls."),
      ...paging,
    }),
    output: z.object({ pipelines: z.array(PipelineViewSchema), next: Next }),
    async handle(control, { history, ...request }, _actor, _roles, rights) {
      const { items, next } = await readPage(request, pipelineListing(control, { history }), (one) =>
        sees(rights, one),
      );
      return { pipelines: items, next };
    },
  }),

  getPipeline: defineRoute({
    method: "GET",
    path: "/api/pipelines/{pipeline}",
    summary: "Read one pipeline's stages",
    role: "viewer",
    about: aboutPipeline,
    input: PipelineInput,
    output: OnePipeline,
    handle: async (control, { pipeline, project }) => ({
      pipeline: await viewPipeline(control, await findPipeline(control, pipeline, project)),
    }),
  }),

  deployCommit: defineRoute({
    method: "POST",
    path: "/api/pipelines/{pipeline}/deploy",
    summary: "Deploy a commit without a push, as a new revision; one that is not on the tracked branch takes an admin",
    role: "operator",
    about: aboutPipeline,
    input: PipelineInput.extend({
      ref: z.string().min(1).max(255).describe("A commit, branch or tag."),
      reason: Reason.optional(),
    }),
    output: OneRun,
    handle: async (control, { pipeline: name, ...order }, actor, roles) => ({
      run: await viewOf(control, await deployAs(control, roles, { ...order, name, actor })),
    }),
  }),

  stopPromotions: blockerRoute("stop", "Stop promotions to a stage; revisions queue, and a running one goes on"),
  resumePromotions: blockerRoute("resume", "Resume promotions to a stage"),
  unblockStage: blockerRoute("unblock", "Lift the block that a rollback left on a stage, or on each stage of a wave"),

  unblockPipeline: defineRoute({
    method: "POST",
    path: "/api/pipelines/{pipeline}/unblock",
    summary: "Lift all the blocks that rollbacks have left on a pipeline",
    role: "operator",
    about: aboutPipeline,
    input: PipelineInput.extend({ reason: Reason.optional(), seen: z.record(Id, Seen).optional() }),
    output: OnePipeline,
    async handle(control, input, actor) {
      await unblockPipeline(control, { ...input, actor });
      return { pipeline: await viewPipeline(control, await findPipeline(control, input.pipeline, input.project)) };
    },
  }),

  previewRollback: defineRoute({
    method: "GET",
    path: "/api/pipelines/{pipeline}/stages/{stage}/rollback",
    summary: "Show where a rollback would go and what it would run, and change nothing",
    role: "viewer",
    about: aboutPipeline,
    input: PipelineInput.extend({ stage: Id, ...rollbackFields }),
    output: RollbackPreviewSchema,
    handle: (control, input, actor) => previewRollback(control, { ...input, actor }),
  }),

  rollBack: defineRoute({
    method: "POST",
    path: "/api/pipelines/{pipeline}/stages/{stage}/rollback",
    summary:
      "Redeploy an earlier revision to a stage, and block that stage and the next; or give the rollback under way",
    role: "operator",
    about: aboutPipeline,
    input: StageInput.extend(rollbackFields),
    output: OneRun,
    handle: async (control, input, actor) => ({
      run: await viewOf(control, await rollBackStage(control, { ...input, actor })),
    }),
  }),

  previewWaveRollback: defineRoute({
    method: "GET",
    path: "/api/pipelines/{pipeline}/waves/{wave}/rollback",
    summary: "Show which stages of a wave a rollback would change, and how, and change nothing",
    role: "viewer",
    about: aboutPipeline,
    input: PipelineInput.extend({ wave: Id, ...rollbackFields }),
    output: WaveRollbackPreviewSchema,
    handle: (control, input, actor) => previewWaveRollback(control, { ...input, actor }),
  }),

  rollBackWave: defineRoute({
    method: "POST",
    path: "/api/pipelines/{pipeline}/waves/{wave}/rollback",
    summary: "Roll back each stage of a wave that holds its newest revision, and block the wave and what follows it",
    role: "operator",
    about: aboutPipeline,
    input: PipelineInput.extend({ wave: Id, reason: Reason.optional(), ...rollbackFields }),
    output: z.object({ runs: z.array(RunViewSchema) }),
    async handle(control, input, actor) {
      const runs = await rollBackWave(control, { ...input, actor });
      return { runs: await Promise.all(runs.map((run) => viewOf(control, run))) };
    },
  }),

  rollForward: defineRoute({
    method: "POST",
    path: "/api/pipelines/{pipeline}/stages/{stage}/roll-forward",
    summary:
      "Deploy a newer revision that has been built straight to a stage, through its blockers; a freeze takes an admin",
    role: "operator",
    about: aboutPipeline,
    input: StageInput.extend({ revision: Revision, reason: Reason.min(1) }),
    output: OneRun,
    handle: async (control, input, actor, roles) => ({
      run: await viewOf(control, await rollForward(control, { ...input, actor, isAdmin: grants(roles, "admin") })),
    }),
  }),
};

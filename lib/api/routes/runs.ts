import * as z from "zod";
import { NotFound } from "../../base/errors.js";
import { cancelRun } from "../../control/flow/cancel.js";
import { locateJob } from "../../control/jobs/job.js";
import type { JobRef } from "../../control/model/job.js";
import { grants, sees } from "../../control/model/rights.js";
import { LogPageSchema, RunStatusSchema, RunSummarySchema, RunViewSchema } from "../../control/model/views.js";
import { rerun } from "../../control/operations/rerun.js";
import { bypassBlockers, supersedeRun } from "../../control/operations/stages.js";
import { readLog } from "../../control/runs/logs.js";
import { parseJobId } from "../../control/store/ids.js";
import { viewParams } from "../../control/views/params.js";
import { runListing } from "../../control/views/run-list.js";
import { viewRun } from "../../control/views/runs.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { aboutRun, anywhere } from "../subjects.js";
import { Id, ProjectName, Reason } from "./fields.js";

const OneRun = z.object({ run: RunViewSchema });
const OneJob = z.object({ run: Id, job: Id.describe("A job's `id`, such as `1.0`.") });
const Action = z.object({ run: Id, reason: Reason.optional() });

const ListInput = z.object({
  project: ProjectName.optional(),
  name: Id.optional().describe("A pipeline's or blueprint's name."),
  status: RunStatusSchema.optional(),
  active: z.boolean().optional().describe("Only the runs that have not ended."),
  ...paging,
});

function jobRef({ run, job }: z.infer<typeof OneJob>): JobRef {
  const numbers = parseJobId(job);
  if (numbers === undefined) throw new NotFound(`${JSON.stringify(job)} is not a job's id, which looks like 1.0`);
  return { run, ...numbers };
}

export const runRoutes = {
  listRuns: defineRoute({
    method: "GET",
    path: "/api/runs",
    summary: "List runs, newest first",
    role: "viewer",
    about: anywhere,
    input: ListInput,
    output: z.object({ runs: z.array(RunSummarySchema), next: Next }),
    async handle(control, input, _actor, _roles, rights) {
      const { items, next } = await readPage(input, runListing(control, input), (run) => sees(rights, run));
      return { runs: items, next };
    },
  }),

  getRun: defineRoute({
    method: "GET",
    path: "/api/runs/{run}",
    summary: "Read a run, with its jobs and approvals",
    role: "viewer",
    about: aboutRun,
    input: z.object({ run: Id }),
    output: OneRun,
    handle: async (control, { run }) => ({ run: await viewRun(control, run) }),
  }),

  getJobParams: defineRoute({
    method: "GET",
    path: "/api/runs/{run}/jobs/{job}/params",
    summary: "Read a job's resolved parameters, with secrets as names only; for a blueprint's job, its scripts",
    role: "viewer",
    about: aboutRun,
    input: OneJob,
    output: z.object({ params: z.record(z.string(), z.json()) }),
    handle: async (control, input) => ({ params: await viewParams(control, jobRef(input)) }),
  }),

  readLog: defineRoute({
    method: "GET",
    path: "/api/runs/{run}/jobs/{job}/log",
    summary: "Read a page of a job's log",
    role: "viewer",
    about: aboutRun,
    input: OneJob.extend({
      after: z
        .string()
        .regex(/^[\d-]{0,40}$/)
        .optional()
        .describe("The `cursor` of the page before."),
    }),
    output: LogPageSchema,
    handle: async (control, input) => readLog(control, (await locateJob(control, jobRef(input))).ref, input.after),
  }),

  cancelRun: defineRoute({
    method: "POST",
    path: "/api/runs/{run}/cancel",
    summary: "Cancel a run; its jobs clean up before it ends",
    role: "operator",
    about: aboutRun,
    input: Action,
    output: OneRun,
    async handle(control, { run, reason }, actor) {
      await cancelRun(control, run, actor, reason);
      return { run: await viewRun(control, run) };
    },
  }),

  rerun: defineRoute({
    method: "POST",
    path: "/api/runs/{run}/rerun",
    summary: "Start a new run of the same plan",
    role: "operator",
    about: aboutRun,
    input: Action.extend({
      repeat: z
        .enum(["all", "failed-jobs", "failed-stage"])
        .default("all")
        .describe(
          "`failed-jobs` keeps every result that still stands. `failed-stage` retries the stage from its first step.",
        ),
    }),
    output: OneRun,
    async handle(control, input, actor) {
      return { run: await viewRun(control, (await rerun(control, { ...input, actor })).id) };
    },
  }),

  bypassBlockers: defineRoute({
    method: "POST",
    path: "/api/runs/{run}/bypass",
    summary: "Let a run through the blockers and window of the stage that it waits for; a freeze takes an admin",
    role: "operator",
    about: aboutRun,
    input: z.object({
      run: Id,
      reason: Reason.min(1),
      seen: z
        .string()
        .max(4000)
        .optional()
        .describe("The run's `waiting.reason` as you saw it. If it has changed, nothing is done."),
    }),
    output: OneRun,
    async handle(control, { run, reason, seen }, actor, roles) {
      await bypassBlockers(control, run, actor, reason, seen, grants(roles, "admin"));
      return { run: await viewRun(control, run) };
    },
  }),

  supersedeRun: defineRoute({
    method: "POST",
    path: "/api/runs/{run}/supersede",
    summary: "End a run that waits for a decision, in favour of the newer revision queued behind it",
    role: "operator",
    about: aboutRun,
    input: Action,
    output: OneRun,
    async handle(control, { run, reason }, actor) {
      await supersedeRun(control, run, actor, reason);
      return { run: await viewRun(control, run) };
    },
  }),
};

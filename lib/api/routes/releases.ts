import * as z from "zod";
import {
  EnvironmentViewSchema,
  FileChoiceSchema,
  type Release,
  ReleaseSchema,
  ReleaseStandingSchema,
  RollbackPolicySchema,
} from "../../control/model/release.js";
import { type Rights, sees } from "../../control/model/rights.js";
import { ApprovalViewSchema, RunSummarySchema } from "../../control/model/views.js";
import {
  cancelRelease,
  commentOnRelease,
  decideRelease,
  orderRelease,
  redeployRelease,
} from "../../control/operations/releases.js";
import { newUpload } from "../../control/releases/files.js";
import { getRelease } from "../../control/releases/store.js";
import { BlobKeys } from "../../control/store/keys.js";
import { releaseListing, viewEnvironments, viewReleaseWithRuns } from "../../control/views/releases.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { aboutNewRelease, aboutRedeployment, aboutRelease, anywhere } from "../subjects.js";
import { decisionFields } from "./approvals.js";
import { isSmall, launchFields } from "./blueprints.js";
import { Id, Name, ProjectName, Reason, Title } from "./fields.js";

const OneRelease = z.object({
  release: ReleaseSchema,
  runs: z.array(RunSummarySchema),
  approval: ApprovalViewSchema.nullable().describe("Its request for approval, if it has one."),
  ...ReleaseStandingSchema.shape,
});
const Approvers = z.array(z.string().min(1).max(254)).max(20).describe("Users' names. All must approve.");

const ListInput = z.object({
  project: ProjectName.optional(),
  active: z.boolean().optional().describe("Only those that await approval, are under way or are about to roll back."),
  ...paging,
});

const seesRelease = (rights: Rights, { project, blueprint }: Release): boolean =>
  sees(rights, { project, name: blueprint });

function decisionRoute(verdict: "approved" | "rejected", action: "approve" | "reject", summary: string) {
  return defineRoute({
    method: "POST",
    path: `/api/releases/{release}/${action}`,
    summary,
    role: "approver",
    about: aboutRelease,
    input: z.object({
      release: Id,
      ...decisionFields,
      seen: z
        .string()
        .max(100)
        .optional()
        .describe("The `state` as you saw it. If it has changed, nothing is decided."),
    }),
    output: OneRelease,
    handle: async (control, { release, ...decision }, actor) =>
      viewReleaseWithRuns(control, await decideRelease(control, release, { ...decision, verdict, actor })),
  });
}

export const releaseRoutes = {
  createUpload: defineRoute({
    method: "POST",
    path: "/api/uploads",
    summary: "Get an address to PUT a release file to, with these headers; it may be relative to this server",
    role: "operator",
    about: anywhere,
    input: z.object({}),
    output: z.object({ upload: z.string(), url: z.string(), headers: z.record(z.string(), z.string()) }),
    async handle(control) {
      const upload = await newUpload(control);
      const access = await control.blobs.access(BlobKeys.upload(upload), "write");
      return access.kind === "url"
        ? { upload, url: access.url, headers: access.headers }
        : { upload, url: `/uploads/${upload}`, headers: {} };
    },
  }),

  listReleases: defineRoute({
    method: "GET",
    path: "/api/releases",
    summary: "List releases, newest first",
    role: "viewer",
    about: anywhere,
    input: ListInput,
    output: z.object({ releases: z.array(ReleaseSchema), next: Next }),
    async handle(control, input, _actor, _roles, rights) {
      const { items, next } = await readPage(input, releaseListing(control, input), (one) => seesRelease(rights, one));
      return { releases: items, next };
    },
  }),

  listLiveReleases: defineRoute({
    method: "GET",
    path: "/api/live-releases",
    summary: "List the release that is live for each blueprint and environment",
    role: "viewer",
    about: anywhere,
    input: z.object({}),
    output: z.object({ live: z.array(EnvironmentViewSchema) }),
    handle: async (control, _input, _actor, _roles, rights) => ({
      live: (await viewEnvironments(control)).filter(({ release }) => seesRelease(rights, release)),
    }),
  }),

  getRelease: defineRoute({
    method: "GET",
    path: "/api/releases/{release}",
    summary: "Read a release, with its runs",
    role: "viewer",
    about: aboutRelease,
    input: z.object({ release: Id }),
    output: OneRelease,
    handle: async (control, { release }) => viewReleaseWithRuns(control, await getRelease(control, release)),
  }),

  createRelease: defineRoute({
    method: "POST",
    path: "/api/releases",
    summary: "Create a release of a stored blueprint",
    role: "operator",
    about: aboutNewRelease,
    input: z.object({
      project: ProjectName,
      blueprint: Name,
      title: Title.min(1),
      ...launchFields,
      file: FileChoiceSchema.optional(),
      mode: z.enum(["sequential", "parallel"]).default("sequential"),
      approvers: Approvers.default([]),
      rollbackPolicy: RollbackPolicySchema.refine(...isSmall)
        .nullable()
        .default(null),
    }),
    output: OneRelease,
    handle: async (control, input, actor) => viewReleaseWithRuns(control, await orderRelease(control, input, actor)),
  }),

  redeployRelease: defineRoute({
    method: "POST",
    path: "/api/releases/{release}/redeploy",
    summary: "Deploy an earlier release again, as a new one with the same text, file and inputs",
    role: "operator",
    about: aboutRedeployment,
    input: z.object({
      release: Id,
      title: Title.min(1).optional(),
      environments: z.array(z.string().max(100)).max(50).optional(),
      approvers: Approvers.optional(),
    }),
    output: OneRelease,
    handle: async (control, { release, ...changes }, actor) =>
      viewReleaseWithRuns(control, await redeployRelease(control, release, changes, actor)),
  }),

  approveRelease: decisionRoute("approved", "approve", "Approve a release that lists you as an approver"),
  rejectRelease: decisionRoute("rejected", "reject", "Reject a release that lists you as an approver, which fails it"),

  commentOnRelease: defineRoute({
    method: "POST",
    path: "/api/releases/{release}/comments",
    summary: "Comment on a release",
    role: "viewer",
    about: aboutRelease,
    input: z.object({ release: Id, text: z.string().min(1).max(1000) }),
    output: OneRelease,
    handle: async (control, { release, text }, actor) =>
      viewReleaseWithRuns(control, await commentOnRelease(control, release, actor, text)),
  }),

  cancelRelease: defineRoute({
    method: "POST",
    path: "/api/releases/{release}/cancel",
    summary: "Cancel a release, or call off its rollback during the delay",
    role: "operator",
    about: aboutRelease,
    input: z.object({ release: Id, reason: Reason.optional() }),
    output: OneRelease,
    handle: async (control, { release, reason }, actor) =>
      viewReleaseWithRuns(control, await cancelRelease(control, release, actor, reason)),
  }),
};

import { z } from "zod";
import type { Control } from "../../control/control.js";
import {
  EnvironmentViewSchema,
  FileChoiceSchema,
  ReleaseSchema,
  ReleaseStandingSchema,
  RollbackPolicySchema,
  type StoredRelease,
} from "../../control/model/release.js";
import { RunSummarySchema } from "../../control/model/view-schemas.js";
import { approveRelease, cancelRelease, commentOnRelease } from "../../control/operations/releases.js";
import { createRelease, repeatOrder } from "../../control/releases/create.js";
import { newUpload, pinFile } from "../../control/releases/files.js";
import { activeReleases, getRelease, releasesOfProject, releaseTable } from "../../control/releases/store.js";
import { runTable } from "../../control/runs/runs.js";
import { BlobKeys } from "../../control/store/keys.js";
import { standingOf, viewEnvironments, viewRelease } from "../../control/views/releases.js";
import { summaryOf } from "../../control/views/runs.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { isSmall, launchFields } from "./blueprints.js";
import { Id, Name, ProjectName, Reason, Title } from "./fields.js";

const OneRelease = z.object({
  release: ReleaseSchema,
  runs: z.array(RunSummarySchema),
  ...ReleaseStandingSchema.shape,
});
const Approvers = z.array(z.string().min(1).max(254)).max(20).describe("Users' names. All must approve.");

const ListInput = z.object({
  project: ProjectName.optional(),
  active: z.boolean().optional().describe("Only those that await approval, are under way or are about to roll back."),
  ...paging,
});

function pageOfReleases(control: Control, { project, active, ...request }: z.output<typeof ListInput>) {
  const index = active ? activeReleases(control) : project && releasesOfProject(control, project);
  if (!index) {
    return readPage(request, {
      read: (page) => releaseTable(control).page({ ...page, descending: true }),
      idOf: ({ id }) => id,
      show: (release) => viewRelease(control, release),
    });
  }
  return readPage(request, {
    read: (page) => index.page({ ...page, descending: true }),
    idOf: (id) => id,
    async show(id) {
      const release = await releaseTable(control).get(id);
      return release && release.project === (project ?? release.project) ? viewRelease(control, release) : undefined;
    },
  });
}

async function withRuns(control: Control, release: StoredRelease): Promise<z.infer<typeof OneRelease>> {
  const runs = await Promise.all(release.deployments.map(({ run }) => runTable(control).get(run)));
  return {
    release: await viewRelease(control, release),
    runs: runs.flatMap((run) => (run ? summaryOf(run) : [])),
    ...(await standingOf(control, release)),
  };
}

export const releaseRoutes = {
  createUpload: defineRoute({
    method: "POST",
    path: "/api/uploads",
    summary: "Get an address to PUT a release file to, with these headers; it may be relative to this server",
    role: "operator",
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
    input: ListInput,
    output: z.object({ releases: z.array(ReleaseSchema), next: Next }),
    async handle(control, input) {
      const { items, next } = await pageOfReleases(control, input);
      return { releases: items, next };
    },
  }),

  listLiveReleases: defineRoute({
    method: "GET",
    path: "/api/live-releases",
    summary: "List the release that is live for each blueprint and environment",
    role: "viewer",
    input: z.object({}),
    output: z.object({ live: z.array(EnvironmentViewSchema) }),
    handle: async (control) => ({ live: await viewEnvironments(control) }),
  }),

  getRelease: defineRoute({
    method: "GET",
    path: "/api/releases/{release}",
    summary: "Read a release, with its runs",
    role: "viewer",
    input: z.object({ release: Id }),
    output: OneRelease,
    handle: async (control, { release }) => withRuns(control, await getRelease(control, release)),
  }),

  createRelease: defineRoute({
    method: "POST",
    path: "/api/releases",
    summary: "Create a release of a stored blueprint",
    role: "operator",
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
    async handle(control, input, actor) {
      const target = input.rollbackPolicy?.to;
      // What a rollback will need is checked now, while someone is there to put it right.
      if (target?.mode === "release") await getRelease(control, target.release);
      if (target?.mode === "version" && target.file && "upload" in target.file) await pinFile(control, target.file);
      const file = input.file ? await pinFile(control, input.file) : null;
      return withRuns(control, await createRelease(control, { ...input, file }, actor));
    },
  }),

  redeployRelease: defineRoute({
    method: "POST",
    path: "/api/releases/{release}/redeploy",
    summary: "Deploy an earlier release again, as a new one with the same text, file and inputs",
    role: "operator",
    input: z.object({
      release: Id,
      title: Title.min(1).optional(),
      environments: z.array(z.string().max(100)).max(50).optional(),
      approvers: Approvers.optional(),
    }),
    output: OneRelease,
    async handle(control, { release, title, environments, approvers }, actor) {
      const order = repeatOrder(await getRelease(control, release));
      const changes = {
        title: title ?? order.title,
        environments: environments ?? order.environments,
        approvers: approvers ?? order.approvers,
      };
      return withRuns(control, await createRelease(control, { ...order, ...changes }, actor));
    },
  }),

  approveRelease: defineRoute({
    method: "POST",
    path: "/api/releases/{release}/approve",
    summary: "Approve a release that lists you as an approver",
    role: "approver",
    input: z.object({
      release: Id,
      comment: Reason.optional(),
      seen: z
        .string()
        .max(100)
        .optional()
        .describe("The `state` as you saw it. If it has changed, nothing is approved."),
    }),
    output: OneRelease,
    handle: async (control, { release, comment, seen }, actor) =>
      withRuns(control, await approveRelease(control, release, actor, comment, seen)),
  }),

  commentOnRelease: defineRoute({
    method: "POST",
    path: "/api/releases/{release}/comments",
    summary: "Comment on a release",
    role: "viewer",
    input: z.object({ release: Id, text: z.string().min(1).max(1000) }),
    output: OneRelease,
    handle: async (control, { release, text }, actor) =>
      withRuns(control, await commentOnRelease(control, release, actor, text)),
  }),

  cancelRelease: defineRoute({
    method: "POST",
    path: "/api/releases/{release}/cancel",
    summary: "Cancel a release, or call off its rollback during the delay",
    role: "operator",
    input: z.object({ release: Id, reason: Reason.optional() }),
    output: OneRelease,
    handle: async (control, { release, reason }, actor) =>
      withRuns(control, await cancelRelease(control, release, actor, reason)),
  }),
};

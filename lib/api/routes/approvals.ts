import { z } from "zod";
import { approvalTable, openApprovals } from "../../control/approvals/requests.js";
import { getLane, stageLane } from "../../control/lanes/store.js";
import { ApprovalViewSchema, CommitSchema, DeploymentSchema } from "../../control/model/view-schemas.js";
import { decide, getApproval } from "../../control/operations/decide.js";
import { withWarnings } from "../../control/pipelines/approval-warnings.js";
import { runTable } from "../../control/runs/runs.js";
import { changesSince, RelationSchema } from "../../control/views/changes.js";
import { deploymentOf } from "../../control/views/pipelines.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { Id, Reason } from "./fields.js";

const DecisionInput = z.object({
  approval: Id,
  comment: Reason.optional(),
  digest: z.string().max(100).optional().describe("The `digest` of the request as you saw it. Another one is refused."),
});

function decisionRoute(verdict: "approved" | "rejected", action: "approve" | "reject", summary: string) {
  return defineRoute({
    method: "POST",
    path: `/api/approvals/{approval}/${action}`,
    summary,
    role: "approver",
    input: DecisionInput,
    output: z.object({ approval: ApprovalViewSchema }),
    handle: async (control, input, actor) => ({ approval: await decide(control, { ...input, verdict, actor }) }),
  });
}

export const approvalRoutes = {
  listApprovals: defineRoute({
    method: "GET",
    path: "/api/approvals",
    summary: "List the pending requests, bakes included, oldest first",
    role: "viewer",
    input: z.object({ ...paging, limit: paging.limit.unwrap().default(200) }),
    output: z.object({ approvals: z.array(ApprovalViewSchema), next: Next }),
    async handle(control, request) {
      const { items, next } = await readPage(request, {
        read: (page) => openApprovals(control).page(page),
        idOf: (id) => id,
        async show(id) {
          const approval = await approvalTable(control).get(id);
          return approval?.status === "pending" ? approval : undefined;
        },
      });
      return { approvals: items, next };
    },
  }),

  getApproval: defineRoute({
    method: "GET",
    path: "/api/approvals/{approval}",
    summary: "Read a request, with what is live in its stage, the commits since, and who is queued behind",
    role: "viewer",
    input: z.object({ approval: Id }),
    output: z.object({
      approval: ApprovalViewSchema,
      live: DeploymentSchema.nullable().describe("What is live in the stage now."),
      liveWhenAsked: DeploymentSchema.nullable().describe("What the request was to replace, and `commits` start from."),
      commits: z.array(CommitSchema).nullable().describe("Newest first, at most 100. Null where history cannot tell."),
      relation: RelationSchema.nullable().describe("Where the commit stands from `liveWhenAsked`."),
      queuedBehind: z.array(DeploymentSchema),
    }),
    async handle(control, input) {
      const approval = await getApproval(control, input.approval);
      const lane = approval.stage === null ? undefined : await getLane(control, stageLane(approval, approval.stage));
      const [live] = lane?.history ?? [];
      const stages = (await runTable(control).get(approval.run))?.stages;
      // A run of version 0.1.0 did not note what it found.
      const { found = lane?.history.find(({ at }) => at <= approval.requestedAt) } =
        (lane && stages?.find(({ name }) => name === approval.stage)) ?? {};
      const queue = lane?.holder?.run === approval.run ? lane.queue : [];
      const changes = await changesSince(control, approval.project, found?.commit, approval.commit);
      return {
        approval: await withWarnings(control, approval),
        live: live ? deploymentOf(live) : null,
        liveWhenAsked: found ? deploymentOf(found) : null,
        commits: changes?.commits ?? null,
        relation: changes?.relation ?? null,
        queuedBehind: queue.map(deploymentOf),
      };
    },
  }),

  approve: decisionRoute("approved", "approve", "Approve a request, or end a bake early"),
  reject: decisionRoute("rejected", "reject", "Reject a request, which fails its run"),
};

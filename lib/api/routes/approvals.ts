import * as z from "zod";
import { sees } from "../../control/model/rights.js";
import { ApprovalViewSchema, CommitSchema, DeploymentSchema } from "../../control/model/views.js";
import { decide } from "../../control/operations/decide.js";
import { pendingListing, viewApproval } from "../../control/views/approvals.js";
import { RelationSchema } from "../../control/views/changes.js";
import { Next, paging, readPage } from "../paging.js";
import { defineRoute } from "../route.js";
import { aboutApproval, anywhere } from "../subjects.js";
import { Id, Reason } from "./fields.js";

export const decisionFields = {
  comment: Reason.optional(),
  digest: z.string().max(100).optional().describe("The `digest` of the request as you saw it. Another one is refused."),
};

function decisionRoute(verdict: "approved" | "rejected", action: "approve" | "reject", summary: string) {
  return defineRoute({
    method: "POST",
    path: `/api/approvals/{approval}/${action}`,
    summary,
    role: "approver",
    about: aboutApproval,
    input: z.object({ approval: Id, ...decisionFields }),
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
    about: anywhere,
    input: z.object({ ...paging, limit: paging.limit.unwrap().default(200) }),
    output: z.object({ approvals: z.array(ApprovalViewSchema), next: Next }),
    async handle(control, request, _actor, _roles, rights) {
      const { items, next } = await readPage(request, pendingListing(control), (one) => sees(rights, one));
      return { approvals: items, next };
    },
  }),

  getApproval: defineRoute({
    method: "GET",
    path: "/api/approvals/{approval}",
    summary: "Read a request, with what is live in its stage, the commits since, and who is queued behind",
    role: "viewer",
    about: aboutApproval,
    input: z.object({ approval: Id }),
    output: z.object({
      approval: ApprovalViewSchema,
      live: DeploymentSchema.nullable().describe("What is live in the stage now."),
      liveWhenAsked: DeploymentSchema.nullable().describe("What the request was to replace, and `commits` start from."),
      commits: z.array(CommitSchema).nullable().describe("Newest first, at most 100. Null where history cannot tell."),
      relation: RelationSchema.nullable().describe("Where the commit stands from `liveWhenAsked`."),
      queuedBehind: z.array(DeploymentSchema),
    }),
    handle: (control, { approval }) => viewApproval(control, approval),
  }),

  approve: decisionRoute("approved", "approve", "Approve a request, or end a bake early"),
  reject: decisionRoute("rejected", "reject", "Reject a request, which fails its run"),
};

import * as z from "zod";
import { hasForeignSyntax } from "../../base/wildcard.js";
import { FreezeSchema, ProtectionSchema } from "../../control/model/protection.js";
import { freeze, protect, unfreeze, unprotect } from "../../control/operations/protection.js";
import { visibleTo } from "../../control/protection/coverage.js";
import { hasBegun, listFreezes } from "../../control/protection/freezes.js";
import { listProtections } from "../../control/protection/rules.js";
import { MAX_APPROVERS } from "../../plan/approvers.js";
import { defineRoute } from "../route.js";
import { anywhere } from "../subjects.js";
import { Done, done, Name, ProjectName, Title } from "./fields.js";

const Glob = Title.min(1).refine(
  (glob) => !/[\s,]/.test(glob) && !hasForeignSyntax(glob),
  "must be one name or glob, such as prod*, cell-? or (us|eu)",
);
const coverage = {
  stage: Glob.optional().describe("A glob of pipelines' stages. Give this or `environment`."),
  environment: Glob.optional().describe("A glob of blueprints' environments."),
  project: ProjectName.optional(),
  pipeline: Glob.optional().describe("A glob of pipelines' or blueprints' names."),
};
const Who = z
  .string()
  .trim()
  .max(254)
  .regex(/^[^\p{C},]+$/u, "must be one user, service token or @team");
const Time = z.iso.datetime({ offset: true, error: "must be a time with its offset, such as 2026-12-24T18:00:00Z" });
const Warnings = z.array(z.string()).describe("What may not be as it was meant.");

export const protectionRoutes = {
  listProtections: defineRoute({
    method: "GET",
    path: "/api/protections",
    summary: "List the rules that protect stages and environments",
    role: "viewer",
    about: anywhere,
    input: z.object({}),
    output: z.object({ protections: z.array(ProtectionSchema) }),
    handle: async (control, _input, _actor, _roles, rights) => ({
      protections: await visibleTo(control, rights, await listProtections(control)),
    }),
  }),

  protect: defineRoute({
    method: "POST",
    path: "/api/protections",
    summary: "Add a rule that holds runs before matching stages or environments until enough approvers agree",
    role: "admin",
    input: z.object({
      ...coverage,
      approvers: z.array(Who).max(MAX_APPROVERS).default([]),
      minApprovals: z.number().int().min(1).max(MAX_APPROVERS).default(1),
      notAuthor: z.boolean().default(false).describe("Leave out whoever wrote, pushed or launched what is deployed."),
    }),
    output: z.object({ protection: ProtectionSchema, warnings: Warnings }),
    handle: (control, input, actor) => protect(control, input, actor),
  }),

  unprotect: defineRoute({
    method: "DELETE",
    path: "/api/protections/{id}",
    summary: "Remove a rule; the runs that waited only for it go on",
    role: "admin",
    input: z.object({ id: Name }),
    output: Done,
    handle: (control, { id }, actor) => done(unprotect(control, id, actor)),
  }),

  listFreezes: defineRoute({
    method: "GET",
    path: "/api/freezes",
    summary: "List the freezes that hold now or are still to come",
    role: "viewer",
    about: anywhere,
    input: z.object({}),
    output: z.object({ freezes: z.array(FreezeSchema.extend({ active: z.boolean() })) }),
    handle: async (control, _input, _actor, _roles, rights) => ({
      freezes: (await visibleTo(control, rights, await listFreezes(control))).map((listed) => ({
        ...listed,
        active: hasBegun(control, listed),
      })),
    }),
  }),

  freeze: defineRoute({
    method: "PUT",
    path: "/api/freezes/{name}",
    summary: "Hold runs before matching stages or environments for a time; rollbacks pass",
    role: "admin",
    input: z.object({ name: Name, ...coverage, from: Time.optional(), until: Time.optional(), reason: Title.min(1) }),
    output: z.object({ freeze: FreezeSchema, warnings: Warnings }),
    handle: (control, input, actor) => freeze(control, input, actor),
  }),

  unfreeze: defineRoute({
    method: "DELETE",
    path: "/api/freezes/{name}",
    summary: "Lift a freeze",
    role: "admin",
    input: z.object({ name: Name }),
    output: Done,
    handle: (control, { name }, actor) => done(unfreeze(control, name, actor)),
  }),
};

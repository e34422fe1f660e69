import * as z from "zod";
import { FindingSchema } from "../../integrations/delivery/integration.js";
import { connectWithToken } from "../../integrations/github/connect.js";
import { createSetupLink } from "../../integrations/github/setup-link.js";
import { connectSlack } from "../../integrations/slack/connect.js";
import { integrationFindings } from "../../integrations/status.js";
import { defineRoute } from "../route.js";

const Credential = z
  .string()
  .trim()
  .regex(/^[!-~]{1,1000}$/, "must be one word, as it was copied");

export const integrationRoutes = {
  integrationStatus: defineRoute({
    method: "GET",
    path: "/api/integrations",
    summary: "Check the connection of each integration",
    role: "admin",
    input: z.object({}),
    output: z.object({ findings: z.array(FindingSchema) }),
    handle: async (control) => ({ findings: await integrationFindings(control) }),
  }),

  createGitHubSetupLink: defineRoute({
    method: "POST",
    path: "/api/integrations/github/setup-link",
    summary: "Make a one-time link that creates the GitHub App",
    role: "admin",
    input: z.object({
      organization: z
        .string()
        .regex(/^\w[\w-]{0,38}$/, "must be a GitHub organization's login")
        .optional(),
    }),
    output: z.object({ url: z.string(), expiresAt: z.string() }),
    handle: async (control, { organization }, actor) => createSetupLink(control, organization, actor),
  }),

  connectGitHub: defineRoute({
    method: "PUT",
    path: "/api/integrations/github",
    summary: "Connect GitHub with a plain token",
    role: "admin",
    input: z.object({ token: Credential, newWebhookSecret: z.boolean().default(false) }),
    output: z.object({
      login: z.string(),
      webhookUrl: z.string(),
      webhookSecret: z.string().nullable().describe("Shown once, when it is made; null where the last one stays."),
    }),
    handle: connectWithToken,
  }),

  connectSlack: defineRoute({
    method: "PUT",
    path: "/api/integrations/slack",
    summary: "Connect a Slack app",
    role: "admin",
    input: z.object({
      botToken: Credential.startsWith("xoxb-", "must be the Bot User OAuth Token, which starts with xoxb-"),
      signingSecret: Credential,
    }),
    output: z.object({ workspace: z.string() }),
    handle: connectSlack,
  }),
};

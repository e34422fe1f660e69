import { z } from "zod";
import { FindingSchema } from "../../integrations/delivery/finding.js";
import { defineRoute } from "../route.js";

const Credential = z
  .string()
  .trim()
  .regex(/^[!-~]{1,1000}$/, "must be one word, as it was copied");

// The GitHub and Slack clients load only when they are called.
export const integrationRoutes = {
  integrationStatus: defineRoute({
    method: "GET",
    path: "/api/integrations",
    summary: "Check the connections to GitHub and Slack",
    role: "admin",
    input: z.object({}),
    output: z.object({ findings: z.array(FindingSchema) }),
    handle: async (control) => ({
      findings: await (await import("../../integrations/status.js")).integrationFindings(control),
    }),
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
    handle: async (control, { organization }, actor) =>
      (await import("../../integrations/github/setup-link.js")).createSetupLink(control, organization, actor),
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
    handle: async (control, input, actor) =>
      (await import("../../integrations/github/connect.js")).connectWithToken(control, input, actor),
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
    handle: async (control, input, actor) =>
      (await import("../../integrations/slack/connect.js")).connectSlack(control, input, actor),
  }),
};

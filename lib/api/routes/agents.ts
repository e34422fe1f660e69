import * as z from "zod";
import { changeAgent, inviteAgent, removeAgent } from "../../control/agents/agents.js";
import { AgentJobSchema, AgentSchema, agentJobs, agentView, agentViews } from "../../control/views/agents.js";
import { defineRoute } from "../route.js";
import { anywhere } from "../subjects.js";
import { Done, done, Name, Title } from "./fields.js";

const Tags = z.array(Title.min(1).max(100)).max(100);

export const agentRoutes = {
  listAgents: defineRoute({
    method: "GET",
    path: "/api/agents",
    summary: "List the agents, and the jobs that wait for one or run on one",
    role: "viewer",
    about: anywhere,
    input: z.object({}),
    output: z.object({ agents: z.array(AgentSchema), jobs: z.array(AgentJobSchema) }),
    handle: async (control, _input, _actor, _roles, rights) => ({
      agents: await agentViews(control),
      jobs: await agentJobs(control, rights),
    }),
  }),

  addAgent: defineRoute({
    method: "POST",
    path: "/api/agents",
    summary: "Add an agent, and get the token that registers it, once and within an hour",
    role: "admin",
    input: z.object({ name: Name, tags: Tags }),
    output: z.object({ token: z.string(), expiresAt: z.string() }),
    handle: (control, { name, tags }, actor) => inviteAgent(control, name, tags, actor),
  }),

  changeAgent: defineRoute({
    method: "PUT",
    path: "/api/agents/{name}",
    summary: "Change an agent's tags, or disable or enable it",
    role: "admin",
    input: z.object({ name: Name, tags: Tags.optional(), disabled: z.boolean().optional() }),
    output: z.object({ agent: AgentSchema }),
    handle: async (control, { name, ...change }, actor) => ({
      agent: agentView(control, await changeAgent(control, name, change, actor)),
    }),
  }),

  removeAgent: defineRoute({
    method: "DELETE",
    path: "/api/agents/{name}",
    summary: "Remove an agent; its key stops working",
    role: "admin",
    input: z.object({ name: Name }),
    output: Done,
    handle: (control, { name }, actor) => done(removeAgent(control, name, actor)),
  }),
};

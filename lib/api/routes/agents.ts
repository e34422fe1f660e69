import { z } from "zod";
import { isoTime } from "../../base/time.js";
import { changeAgent, inviteAgent, removeAgent } from "../../control/agents/agents.js";
import type { Control } from "../../control/control.js";
import { type Agent, agentQueue, agentStatus, agentTable } from "../../control/jobs/agent-queue.js";
import { locateJob } from "../../control/jobs/job.js";
import { inPhase, runnerOf } from "../../control/model/job.js";
import { readJob } from "../../control/runs/job-store.js";
import { jobId } from "../../control/store/ids.js";
import { AgentHostSchema } from "../agent-routes.js";
import { defineRoute } from "../route.js";
import { Done, Name, Title } from "./fields.js";

const Tags = z.array(Title.min(1).max(100)).max(100);

const AgentSchema = z.object({
  name: z.string(),
  tags: z.array(z.string()),
  status: z.enum(["online", "offline", "disabled"]),
  host: AgentHostSchema.nullable().describe("Null until the agent has registered."),
  heardAt: z.string().nullable(),
});

const AgentJobSchema = z.object({
  run: z.string(),
  job: z.string(),
  name: z.string(),
  project: z.string(),
  tags: z.array(z.string()),
  agent: z.string().nullable().describe("Null while the job is queued."),
  reason: z.string().nullable(),
});

function agentView(control: Control, agent: Agent): z.infer<typeof AgentSchema> {
  const { name, tags, host = null, heardAt } = agent;
  return {
    name,
    tags,
    host,
    status: agentStatus(control, agent),
    heardAt: heardAt === undefined ? null : isoTime(heardAt),
  };
}

async function agentJobs(control: Control): Promise<z.infer<typeof AgentJobSchema>[]> {
  const jobs = (await agentQueue(control).all()).map(async (queued) => {
    const [{ job }, record] = await Promise.all([locateJob(control, queued), readJob(control, queued)]);
    const { run, project, tags } = queued;
    return {
      run,
      project,
      tags,
      job: jobId(queued),
      name: job.name,
      agent: runnerOf(record)?.agent ?? null,
      reason: (inPhase(record, "calling") && record.phase.delay) || null,
    };
  });
  return Promise.all(jobs);
}

export const agentRoutes = {
  listAgents: defineRoute({
    method: "GET",
    path: "/api/agents",
    summary: "List the agents, and the jobs that wait for one or run on one",
    role: "viewer",
    input: z.object({}),
    output: z.object({ agents: z.array(AgentSchema), jobs: z.array(AgentJobSchema) }),
    handle: async (control) => ({
      agents: (await agentTable(control).all()).map((agent) => agentView(control, agent)),
      jobs: await agentJobs(control),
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
    async handle(control, { name }, actor) {
      await removeAgent(control, name, actor);
      return {};
    },
  }),
};

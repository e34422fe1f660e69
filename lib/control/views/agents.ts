import * as z from "zod";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { type Agent, agentQueue, agentStatus, agentTable } from "../jobs/agent-queue.js";
import { locateJob } from "../jobs/job.js";
import { inPhase, runnerOf } from "../model/job.js";
import { type Rights, sees } from "../model/rights.js";
import { readJob } from "../runs/job-store.js";
import { jobId } from "../store/ids.js";

export const ShortText = z.string().regex(/^[^\p{Cc}\p{Surrogate}]{0,255}$/u);
export const AgentHostSchema = z.object({
  name: ShortText,
  platform: ShortText,
  architecture: ShortText,
  version: ShortText,
});

export const AgentSchema = z.object({
  name: z.string(),
  tags: z.array(z.string()),
  status: z.enum(["online", "offline", "disabled"]),
  host: AgentHostSchema.nullable().describe("Null until the agent has registered."),
  heardAt: z.string().nullable(),
});

export const AgentJobSchema = z.object({
  run: z.string(),
  job: z.string(),
  name: z.string(),
  project: z.string(),
  tags: z.array(z.string()),
  agent: z.string().nullable().describe("Null while the job is queued."),
  reason: z.string().nullable(),
});

export function agentView(control: Control, agent: Agent): z.infer<typeof AgentSchema> {
  const { name, tags, host = null, heardAt } = agent;
  return {
    name,
    tags,
    host,
    status: agentStatus(control, agent),
    heardAt: heardAt === undefined ? null : isoTime(heardAt),
  };
}

export async function agentJobs(control: Control, rights: Rights): Promise<z.infer<typeof AgentJobSchema>[]> {
  const jobs = (await agentQueue(control).all()).map(async (queued) => {
    const [{ job, run: owner }, record] = await Promise.all([locateJob(control, queued), readJob(control, queued)]);
    if (!sees(rights, owner)) return [];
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
  return (await Promise.all(jobs)).flat();
}

export async function agentViews(control: Control): Promise<z.infer<typeof AgentSchema>[]> {
  return (await agentTable(control).all()).map((agent) => agentView(control, agent));
}

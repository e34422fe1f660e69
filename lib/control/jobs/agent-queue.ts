import { MINUTE } from "../../base/time.js";
import type { Job } from "../../plan/plan.js";
import type { Control } from "../control.js";
import type { JobRef } from "../model/job.js";
import type { Run } from "../model/run.js";
import { projectTable } from "../settings/projects.js";
import { globalJobId } from "../store/ids.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

export interface AgentHost {
  name: string;
  platform: string;
  architecture: string;
  version: string;
}

export interface Agent {
  name: string;
  tags: string[];
  /** The hash of the key that the agent signs in with, once it has registered. */
  key?: string;
  /** The hash of the token that lets it register, once. */
  invitation?: { token: string; expiresAt: number };
  disabled: boolean;
  host?: AgentHost;
  heardAt?: number;
}

export interface QueuedJob extends JobRef {
  project: string;
  tags: string[];
}

export const OFFLINE_AFTER_MS = MINUTE;

export const agentTable = (control: Control): Table<Agent> => new Table(control, TableKeys.agents);

/** The jobs that wait for an agent or run on one, oldest run first. */
export const agentQueue = (control: Control): Table<QueuedJob> => new Table(control, TableKeys.agentQueue);

export function agentStatus(control: Control, agent: Agent): "online" | "offline" | "disabled" {
  if (agent.disabled) return "disabled";
  return control.clock.now() - (agent.heardAt ?? 0) <= OFFLINE_AFTER_MS ? "online" : "offline";
}

export async function mayTake(control: Control, agent: Agent, job: QueuedJob): Promise<boolean> {
  if (agent.disabled || !job.tags.every((tag) => agent.tags.includes(tag))) return false;
  const allowed = (await projectTable(control).get(job.project))?.allowedAgents ?? null;
  return allowed === null || allowed.includes(agent.name);
}

/** Whether only an agent may run the job: the host lacks its tags, or its project names the agents that it allows. */
export async function needsAgent(control: Control, { project }: Run, { placement, work }: Job): Promise<boolean> {
  if (!control.compute.accepts(placement)) return true;
  // A pipeline's step with no tags never goes to an agent, so the project's list says nothing about it.
  if (work.kind === "step" && placement.tags.length === 0) return false;
  return (await projectTable(control).get(project))?.allowedAgents != null;
}

/** Adds a job to the agents' queue, and returns the waiting reason to show. */
export async function offerToAgents(control: Control, run: Run, ref: JobRef, tags: string[]): Promise<string> {
  const job: QueuedJob = { ...ref, project: run.project, tags };
  await agentQueue(control).create(globalJobId(ref), job);
  for (const agent of await agentTable(control).all()) {
    if (agentStatus(control, agent) === "online" && (await mayTake(control, agent, job))) {
      return `Waiting for a free agent${tags.length > 0 ? ` with the tags ${tags.join(", ")}` : ""}`;
    }
  }
  if (tags.length === 0) return "No matching agent: none that this project allows is online";
  return `No matching agent: none that is online and allowed in this project has the tags ${tags.join(", ")}`;
}

export function withdrawFromAgents(control: Control, ref: JobRef): Promise<void> {
  return agentQueue(control).delete(globalJobId(ref));
}

import { Forbidden, NotFound, Refused } from "../../base/errors.js";
import { randomKey, sha256 } from "../../base/hash.js";
import { isoTime, MINUTE } from "../../base/time.js";
import type { Control } from "../control.js";
import { auditSetting } from "../events/audit.js";
import {
  type Agent,
  type AgentHost,
  agentQueue,
  agentTable,
  mayTake,
  OFFLINE_AFTER_MS,
  withdrawFromAgents,
} from "../jobs/agent-queue.js";
import { locateJob } from "../jobs/job.js";
import { holdsItsLanes } from "../jobs/liveness.js";
import { issueTicket } from "../jobs/ticket.js";
import type { Actor } from "../model/event.js";
import { inPhase } from "../model/job.js";
import { readJob } from "../runs/job-store.js";

const INVITATION_MS = 60 * MINUTE;

/** Tokens and keys start with the agent's name, which identifies the record that holds their hash. */
function nameIn(secret: string): string {
  return secret.slice(0, Math.max(secret.lastIndexOf("."), 0)) || "-";
}

async function getAgent(control: Control, name: string): Promise<Agent> {
  const agent = await agentTable(control).get(name);
  if (agent === undefined)
    throw new NotFound(`There is no agent ${JSON.stringify(name)}. \`slipway agent list\` shows them.`);
  return agent;
}

/** Tags decide which secrets an agent is handed, so an administrator sets them, and the agent has no say. */
export async function inviteAgent(
  control: Control,
  name: string,
  tags: string[],
  actor: Actor,
): Promise<{ token: string; expiresAt: string }> {
  const token = `${name}.${randomKey()}`;
  const invitation = { token: sha256(token), expiresAt: control.clock.now() + INVITATION_MS };
  await agentTable(control).update(name, (agent) => {
    if (agent?.key) throw new Refused(`The agent ${name} is already registered. Remove it first to register it again.`);
    return { name, tags, disabled: false, invitation };
  });
  await auditSetting(control, actor, `Added the agent ${name} with the tags ${tags.join(", ")}`);
  return { token, expiresAt: isoTime(invitation.expiresAt) };
}

export async function changeAgent(
  control: Control,
  name: string,
  change: { tags?: string[]; disabled?: boolean },
  actor: Actor,
): Promise<Agent> {
  await agentTable(control).update(
    name,
    (agent) => agent && { ...agent, tags: change.tags ?? agent.tags, disabled: change.disabled ?? agent.disabled },
  );
  const agent = await getAgent(control, name);
  await auditSetting(
    control,
    actor,
    `The agent ${name} is ${agent.disabled ? "disabled" : "enabled"}, with the tags ${agent.tags.join(", ")}`,
  );
  return agent;
}

export async function removeAgent(control: Control, name: string, actor: Actor): Promise<void> {
  await getAgent(control, name);
  await agentTable(control).delete(name);
  await auditSetting(control, actor, `Removed the agent ${name}`);
}

/** Exchanges a registration token for a key, and returns the agent's name. The agent picks the key, so it can retry. */
export async function registerAgent(control: Control, token: string, secret: string, host: AgentHost): Promise<string> {
  const name = nameIn(token);
  const key = sha256(`${name}.${secret}`);
  const now = control.clock.now();
  await agentTable(control).update(name, (agent) =>
    agent?.invitation?.token === sha256(token) && agent.invitation.expiresAt > now
      ? { ...agent, invitation: undefined, key, host }
      : undefined,
  );
  if ((await agentTable(control).get(name))?.key !== key) {
    throw new Forbidden("The registration token is wrong, used or expired. `slipway agent add` makes a new one.");
  }
  return name;
}

async function signIn(control: Control, key: string, host: AgentHost): Promise<Agent> {
  const agent = await agentTable(control).get(nameIn(key));
  if (agent?.key !== sha256(key)) throw new Forbidden("This agent is not registered, or has been removed");
  const heardAt = control.clock.now();
  if (heardAt - (agent.heardAt ?? 0) > OFFLINE_AFTER_MS / 3) {
    await agentTable(control).update(agent.name, (current) => current && { ...current, heardAt, host });
  }
  return agent;
}

/** An agent's heartbeat. If the agent has room, returns a ticket for the oldest job that it may take. */
export async function pollForJob(
  control: Control,
  key: string,
  host: AgentHost,
  hasRoom: boolean,
): Promise<string | undefined> {
  const agent = await signIn(control, key, host);
  for (const queued of hasRoom ? await agentQueue(control).all() : []) {
    if (!(await mayTake(control, agent, queued))) continue;
    const record = await readJob(control, queued);
    if (record === undefined || record.phase.kind === "ended") await withdrawFromAgents(control, queued);
    else if (inPhase(record, "calling") && !record.phase.runner && record.phase.call.notBefore <= control.clock.now()) {
      const at = await locateJob(control, queued);
      // A run whose process died has lost its lanes, and another run may be deploying there now.
      if (!(await holdsItsLanes(control, at.run, queued.stage))) continue;
      // Issuing is a conditional write, so only one of two competing agents gets the ticket.
      const ticket = await issueTicket(at, record, agent.name);
      if (ticket) return ticket;
    }
  }
  return undefined;
}

/** Backdates the agent's last heartbeat, so that a stopping agent shows as offline at once. */
export async function signOff(control: Control, key: string, host: AgentHost): Promise<void> {
  const { name } = await signIn(control, key, host);
  await agentTable(control).update(
    name,
    (agent) => agent && { ...agent, heardAt: control.clock.now() - OFFLINE_AFTER_MS - 1 },
  );
}

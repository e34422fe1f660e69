import * as z from "zod";
import { messageOf } from "../../../base/errors.js";
import type { Connection } from "./cluster.js";

export type ObjectName = { kind: string; name: string; namespace: string };

/** The kinds that are pods or make them, with their place in the API. */
const API_GROUPS = new Map([
  ["Pod", "api/v1"],
  ["Job", "apis/batch/v1"],
  ["Deployment", "apis/apps/v1"],
  ["StatefulSet", "apis/apps/v1"],
  ["DaemonSet", "apis/apps/v1"],
]);
const REASONS_SHOWN = 6;

const explained = z.object({ reason: z.string().optional(), message: z.string().optional() });
const conditions = z.array(explained.extend({ type: z.string(), status: z.string() })).default([]);
/** A container's own last message is not read, since it may hold anything. */
const terminated = z.object({ exitCode: z.number(), reason: z.string().optional() }).optional();
const containerStatus = z.object({
  name: z.string(),
  ready: z.boolean().default(false),
  state: z.object({ waiting: explained.optional(), running: z.object({}).optional(), terminated }).default({}),
  lastState: z.object({ terminated }).default({}),
});
const pod = z.object({
  status: z.object({
    conditions,
    initContainerStatuses: z.array(containerStatus).default([]),
    containerStatuses: z.array(containerStatus).default([]),
  }),
});
const workload = z.object({
  metadata: z.object({ uid: z.string() }),
  spec: z.object({ selector: z.object({ matchLabels: z.record(z.string(), z.string()).default({}) }) }),
  status: z.object({ conditions }),
});
const listOf = <T extends z.ZodType>(item: T) => z.object({ items: z.array(item) });

function joined(...parts: (string | undefined)[]): string {
  return parts.filter(Boolean).join(": ");
}

function containerTrouble({ name, ready, state, lastState }: z.output<typeof containerStatus>): string[] {
  // A container that is initializing only waits for another, which has the real reason.
  if (ready || state.terminated?.exitCode === 0 || state.waiting?.reason === "PodInitializing") return [];
  const end = state.terminated ?? lastState.terminated;
  const exit = end && `exited with code ${end.exitCode}${end.reason ? ` (${end.reason})` : ""}`;
  return [
    joined(name, state.running && "running, but not ready", state.waiting?.reason, exit ?? state.waiting?.message),
  ];
}

function podTrouble({ status }: z.output<typeof pod>): string[] {
  return [
    ...status.conditions
      .filter(({ reason }) => reason === "Unschedulable")
      .map(({ reason, message }) => joined(reason, message)),
    ...status.initContainerStatuses.flatMap(containerTrouble).map((trouble) => `init container ${trouble}`),
    ...status.containerStatuses.flatMap(containerTrouble),
  ];
}

async function troubleOf({ read }: Connection, { kind, name, namespace }: ObjectName): Promise<string[]> {
  const inNamespace = `namespaces/${encodeURIComponent(namespace)}`;
  const found = await read(
    `/${API_GROUPS.get(kind)}/${inNamespace}/${kind.toLowerCase()}s/${encodeURIComponent(name)}`,
  );
  if (found === undefined) return [];
  if (kind === "Pod") return podTrouble(pod.parse(found));

  const { metadata, spec, status } = workload.parse(found);
  const list = (resource: string, query: Record<string, string>) =>
    read(`/api/v1/${inNamespace}/${resource}?${new URLSearchParams(query)}`);
  const labelSelector = Object.entries(spec.selector.matchLabels)
    .map((label) => label.join("="))
    .join(",");
  const pods = labelSelector ? listOf(pod).parse(await list("pods", { labelSelector })).items : [];
  const trouble = [
    ...status.conditions
      .filter((condition) => ["ReplicaFailure", "Failed"].includes(condition.type) && condition.status === "True")
      .map(({ type, message }) => joined(type, message)),
    ...pods.flatMap(podTrouble),
  ];
  if (trouble.length > 0 || kind === "Deployment") return trouble;
  // The other kinds have no ReplicaFailure: only an event says that a pod was refused.
  const events = await list("events", { fieldSelector: `involvedObject.uid=${metadata.uid},reason=FailedCreate` });
  return listOf(explained)
    .parse(events)
    .items.slice(-1)
    .map(({ reason, message }) => joined(reason, message));
}

/** Why an object's pods are missing or not ready. It never throws, so that it cannot hide the failure that it explains. */
export async function whyStuck(connection: Connection, object: ObjectName): Promise<string[]> {
  if (!API_GROUPS.has(object.kind)) return [];
  const reasons = await troubleOf(connection, object).catch((error) => [
    `Its pods could not be read: ${messageOf(error)}`,
  ]);
  return [...new Set(reasons)].slice(0, REASONS_SHOWN).map((reason) => `${object.kind} ${object.name}: ${reason}`);
}

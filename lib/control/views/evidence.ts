import * as z from "zod";
import { hashOf } from "../../base/hash.js";
import { isoTime } from "../../base/time.js";
import type { Control } from "../control.js";
import { type AuditFilter, readAudit } from "../events/audit-search.js";
import { type AuditEvent, AuditEventSchema } from "../model/event.js";
import type { Run } from "../model/run.js";
import { ApprovalViewSchema, RunSummarySchema, type RunView } from "../model/views.js";
import { covers, placeOfStage } from "../protection/coverage.js";
import { getRun, runTable, storedPlan } from "../runs/runs.js";
import { summaryOf, viewOf } from "./runs.js";

/** Keeps the answer small where a deployment was repeated very often. */
const MAX_EARLIER_RUNS = 20;
const MAX_EVENTS = 500;

const ArtifactSchema = z.object({
  name: z.string(),
  stage: z.string().nullable(),
  digest: z.string().describe("An image's manifest digest, or `sha256:` and a file's hash."),
  reused: z.boolean().describe("Built by an earlier run, from the same content."),
});

export const EvidenceSchema = z.object({
  run: RunSummarySchema.describe("Who started it and why, its commit, and each stage's times."),
  repeats: z.array(RunSummarySchema).describe("For a retry, a rollback or a rerun: the runs before it, newest first."),
  planHash: z.string().nullable().describe("The SHA-256 of the definition as it was planned for this commit."),
  artifacts: z.array(ArtifactSchema),
  approvals: z.array(ApprovalViewSchema.omit({ detail: true })).describe("Of this run and of those that it repeats."),
  overrides: z.array(AuditEventSchema).describe("Bypasses, roll-forwards, stops and unblocks meanwhile, oldest first."),
  ruleChanges: z
    .array(AuditEventSchema)
    .describe("Changes meanwhile to its stages' protections and freezes, oldest first."),
});
export type Evidence = z.infer<typeof EvidenceSchema>;

async function earlierRuns(control: Control, run: Run): Promise<Run[]> {
  const runs: Run[] = [];
  for (let id = run.cause.of; id !== undefined && runs.length < MAX_EARLIER_RUNS; id = runs.at(-1)?.cause.of) {
    const earlier = await runTable(control).get(id);
    if (earlier === undefined) break;
    runs.push(earlier);
  }
  return runs;
}

async function artifactsOf(control: Control, run: Run, { jobs }: RunView): Promise<Evidence["artifacts"]> {
  const file = run.blueprint?.releaseFile;
  if (file) return [{ name: file.name, stage: null, digest: `sha256:${file.sha256}`, reused: false }];
  const works = run.machines ? (await storedPlan(control, run.id)).stages.flatMap((stage) => stage.jobs) : [];
  return jobs.flatMap(({ name, stage, outputs, reused }, index) => {
    // A script can give its outputs any name, so only the jobs that make or copy an artifact count.
    const work = works[index]?.work;
    if (work?.kind !== "step" || !(work.produces ?? work.mirrorsTo)) return [];
    const digest = outputs.image_digest ?? (outputs.sha256 && `sha256:${outputs.sha256}`);
    return typeof digest === "string" ? { name, stage, digest, reused } : [];
  });
}

/** Oldest first. */
async function eventsDuring(
  control: Control,
  run: Run,
  filter: AuditFilter,
  concerns: (event: AuditEvent) => boolean,
): Promise<AuditEvent[]> {
  const until = run.endedAt && isoTime(Date.parse(run.endedAt) + 1);
  const found: AuditEvent[] = [];
  let after: string | undefined;
  do {
    const page = await readAudit(control, { ...filter, since: run.createdAt, until }, { after, limit: 200 });
    found.push(...page.events.filter(concerns));
    after = page.next;
  } while (after !== undefined && found.length < MAX_EVENTS);
  return found.reverse();
}

function overridesDuring(control: Control, run: Run): Promise<AuditEvent[]> {
  const filter = { project: run.project, name: run.name, kind: "override" as const };
  return eventsDuring(control, run, filter, ({ revision = run.revision }) => revision === run.revision);
}

/** Removing a rule or lifting a freeze lets a waiting run in, as an override does. */
function ruleChangesDuring(control: Control, run: Run): Promise<AuditEvent[]> {
  const places = run.stages.flatMap((_stage, number) => placeOfStage(run, number) ?? []);
  return eventsDuring(control, run, { kind: "protection" }, ({ coverages = [] }) =>
    coverages.some((coverage) => places.some((place) => covers(coverage, place))),
  );
}

/** Of the items that share a key, the last. */
function distinct<T>(items: T[], keyOf: (item: T) => string): T[] {
  return [...new Map(items.map((item) => [keyOf(item), item])).values()];
}

/** What an auditor asks of one deployment, derived from the records. */
export async function viewEvidence(control: Control, id: string): Promise<Evidence> {
  const run = await getRun(control, id);
  const earlier = await earlierRuns(control, run);
  const runs = await Promise.all(
    [run, ...earlier].toReversed().map(async (one) => {
      const view = await viewOf(control, one);
      const [artifacts, overrides, ruleChanges] = await Promise.all([
        artifactsOf(control, one, view),
        overridesDuring(control, one),
        ruleChangesDuring(control, one),
      ]);
      return { approvals: view.approvals, artifacts, overrides, ruleChanges };
    }),
  );
  const requests = runs.flatMap(({ approvals }) => approvals);
  const asked = requests.filter(({ kind, decision }) => kind !== "bake" || decision !== null);
  return {
    run: summaryOf(run),
    repeats: earlier.map(summaryOf),
    planHash: run.machines ? hashOf(await storedPlan(control, id)) : null,
    artifacts: distinct(
      runs.flatMap(({ artifacts }) => artifacts),
      ({ name, stage }) => `${stage}/${name}`,
    ),
    approvals: distinct(asked, ({ id }) => id)
      .map(({ detail: _detail, ...request }) => request)
      .sort((a, b) => a.requestedAt.localeCompare(b.requestedAt)),
    overrides: distinct(
      runs.flatMap(({ overrides }) => overrides),
      ({ id }) => id,
    ),
    ruleChanges: distinct(
      runs.flatMap(({ ruleChanges }) => ruleChanges),
      ({ id }) => id,
    ),
  };
}

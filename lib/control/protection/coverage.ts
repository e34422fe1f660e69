import { Invalid } from "../../base/errors.js";
import { blueprintTable } from "../blueprints/blueprints.js";
import type { Control } from "../control.js";
import { type Coverage, mayCover } from "../model/coverage.js";
import type { AuditEvent } from "../model/event.js";
import { type Rights, sees, seesPartOf } from "../model/rights.js";
import type { Run } from "../model/run.js";
import { pipelineTable } from "../repositories/pipeline-record.js";
import { allProjects } from "../settings/projects.js";

/** A pipeline's stage or a blueprint's environment. */
export interface Place {
  kind: "stage" | "environment";
  project: string;
  /** The pipeline's or blueprint's name. */
  owner: string;
  name: string;
}

/** Where a stage of a run deploys to. A build, or a blueprint's run in no environment, has no place. */
export function placeOfStage({ project, name: owner, stages, environment }: Run, number: number): Place | undefined {
  const name = stages[number]?.name;
  if (name != null) return { kind: "stage", project, owner, name };
  return environment === undefined ? undefined : { kind: "environment", project, owner, name: environment };
}

export const covers = (coverage: Coverage, place: Place): boolean =>
  coverage[place.kind] !== null && mayCover(coverage, place);

export function coverageOf({ stage, environment, project, pipeline }: Partial<Coverage>): Coverage {
  if ((stage == null) === (environment == null))
    throw new Invalid("Give either a stage (--stage), for pipelines, or an environment (--env), for blueprints.");
  return {
    stage: stage ?? null,
    environment: environment ?? null,
    project: project ?? null,
    pipeline: pipeline ?? null,
  };
}

/** The fields of the audit event for a change to a protection or a freeze. */
export function auditedAs(now: Coverage, replaced?: Coverage) {
  return {
    type: "setting_changed",
    kind: "protection",
    project: now.project ?? undefined,
    name: now.pipeline ?? undefined,
    stage: now.stage ?? undefined,
    environment: now.environment ?? undefined,
    coverages: (replaced ? [now, replaced] : [now]).map(coverageOf),
  } satisfies Partial<AuditEvent>;
}

async function knownPlaces(control: Control, kind: Place["kind"]): Promise<Place[]> {
  if (kind === "stage") {
    return (await pipelineTable(control).all()).flatMap(({ project, name: owner, stages }) =>
      stages.map(({ name }) => ({ kind, project, owner, name })),
    );
  }
  const environments = new Map((await allProjects(control)).map((project) => [project.name, project.environments]));
  return (await blueprintTable(control).all()).flatMap(({ project, name: owner }) =>
    (environments.get(project) ?? []).map((name) => ({ kind, project, owner, name })),
  );
}

/** The places that exist today and that a rule or a freeze covers. */
export async function coveredPlaces(control: Control, coverage: Coverage): Promise<Place[]> {
  const places = await knownPlaces(control, coverage.stage === null ? "environment" : "stage");
  return places.filter((place) => covers(coverage, place));
}

/** The rules or freezes that someone may read. One that names pipelines is for those who see one of them. */
export async function visibleTo<Item extends Coverage>(
  control: Control,
  rights: Rights,
  items: Item[],
): Promise<Item[]> {
  if (rights.roles.length > 0) return items;
  const kinds = items.some(({ pipeline }) => pipeline !== null) ? (["stage", "environment"] as const) : [];
  const places = (await Promise.all(kinds.map((kind) => knownPlaces(control, kind)))).flat();
  const own = places.filter(({ project, owner }) => sees(rights, { project, name: owner }));
  return items.filter((item) => {
    const { project, pipeline } = item;
    if (pipeline === null) return project === null || seesPartOf(rights, project);
    return (project !== null && sees(rights, { project })) || own.some((place) => covers(item, place));
  });
}

/** A mistyped glob guards nothing, but a rule may rightly come before its pipeline: so this is only a warning. */
export async function coverageWarnings(control: Control, coverage: Coverage): Promise<string[]> {
  if ((await coveredPlaces(control, coverage)).length > 0) return [];
  return [`It matches no ${coverage.stage === null ? "environment" : "stage"} that exists today.`];
}

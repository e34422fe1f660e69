import picomatch from "picomatch";
import { Invalid } from "../../base/errors.js";
import { blueprintTable } from "../blueprints/blueprints.js";
import type { Control } from "../control.js";
import type { Coverage } from "../model/protection.js";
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

const matches = (glob: string, name: string): boolean =>
  picomatch.isMatch(name, glob, { bash: true, dot: true, nocase: true });

export function covers(coverage: Coverage, place: Place): boolean {
  const { project, pipeline, [place.kind]: glob } = coverage;
  if (glob === null || (project !== null && project.toLowerCase() !== place.project.toLowerCase())) return false;
  return matches(glob, place.name) && (pipeline === null || matches(pipeline, place.owner));
}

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

/** A mistyped glob guards nothing, but a rule may rightly come before its pipeline: so this is only a warning. */
export async function coverageWarnings(control: Control, coverage: Coverage): Promise<string[]> {
  const kind = coverage.stage === null ? "environment" : "stage";
  if ((await knownPlaces(control, kind)).some((place) => covers(coverage, place))) return [];
  return [`It matches no ${kind} that exists today.`];
}

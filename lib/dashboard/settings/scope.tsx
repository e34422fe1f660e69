import type { VNode } from "preact";
import { read } from "../core/api.js";
import { allPipelines } from "../core/pages.js";
import { useLoad } from "../core/query.js";
import { address, navigate, useAddress } from "../core/router.js";

export interface Scope {
  stage?: string;
  project?: string;
  pipeline?: string;
  environment?: string;
}

export function useScope(): Scope {
  const { stage, project, pipeline, environment } = useAddress().query;
  return { stage, project, pipeline, environment };
}

export function describeScope({ stage, project, pipeline, environment }: Scope): string {
  if (pipeline) return `${stage ? `the stage ${stage} of ` : ""}the pipeline ${pipeline}`;
  if (stage) return `the stage ${stage}`;
  if (project) return environment ? `${environment} of ${project}` : `the project ${project}`;
  return "the global scope";
}

async function knownScopes(withStages: boolean): Promise<Record<"stages" | "pipelines" | "projects", Scope[]>> {
  const [{ projects }, pipelines] = await Promise.all([read("listProjects", {}), withStages ? allPipelines() : []]);
  const stages = new Set(pipelines.flatMap((pipeline) => pipeline.stages.map(({ name }) => name)));
  return {
    stages: [...stages].map((stage) => ({ stage })),
    pipelines: pipelines.flatMap(({ project, name: pipeline, stages }) => [
      { project, pipeline },
      ...stages.map(({ name: stage }) => ({ project, pipeline, stage })),
    ]),
    projects: projects.flatMap(({ name: project, environments }) => [
      { project },
      ...environments.map((environment) => ({ project, environment })),
    ]),
  };
}

const addressOf = ({ stage, project, pipeline, environment }: Scope) =>
  address(location.pathname, { stage, project, pipeline, environment });

export function goToScope(scope: Scope): void {
  navigate(addressOf(scope));
}

function ScopeGroup({ label, scopes }: { label: string; scopes: Scope[] }): VNode | null {
  const distinct = new Map(scopes.map((scope) => [addressOf(scope), scope]));
  if (distinct.size === 0) return null;
  return (
    <optgroup label={label}>
      {[...distinct].map(([to, { stage, project, pipeline, environment }]) => (
        <option key={to} value={to}>
          {project ? [project, pipeline, stage, environment].filter(Boolean).join(": ") : `Stage ${stage}`}
        </option>
      ))}
    </optgroup>
  );
}

export function ScopePicker({ withStages = false }: { withStages?: boolean }): VNode {
  const scope = useScope();
  const { stages = [], pipelines = [], projects = [] } = useLoad("scopes", () => knownScopes(withStages)).data ?? {};
  return (
    <select aria-label="Scope" value={addressOf(scope)} onChange={(event) => navigate(event.currentTarget.value)}>
      <option value={addressOf({})}>Global</option>
      <ScopeGroup
        label="Stages of all pipelines"
        scopes={scope.stage && !scope.pipeline ? [...stages, scope] : stages}
      />
      <ScopeGroup label="One pipeline's own" scopes={scope.pipeline ? [...pipelines, scope] : pipelines} />
      <ScopeGroup
        label="Projects and their environments"
        scopes={scope.project && !scope.pipeline ? [...projects, scope] : projects}
      />
    </select>
  );
}

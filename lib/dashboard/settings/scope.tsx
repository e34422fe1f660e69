import type { VNode } from "preact";
import { useContext } from "preact/hooks";
import { type Rights, sees } from "../../control/model/rights.js";
import { read } from "../core/api.js";
import { Me } from "../core/me.js";
import { allPipelines } from "../core/pages.js";
import { useLoad } from "../core/query.js";
import { address, navigate, useAddress } from "../core/router.js";
import { Card, Empty } from "../ui/layout.js";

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

/** The scopes that all projects share take a role for the whole installation. */
const mayRead = (me: Rights, { project, pipeline }: Scope): boolean =>
  project === undefined ? me.roles.length > 0 : sees(me, { project, name: pipeline });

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
  const me = useContext(Me);
  const distinct = new Map(scopes.filter((scope) => mayRead(me, scope)).map((scope) => [addressOf(scope), scope]));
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
  const me = useContext(Me);
  const { stages = [], pipelines = [], projects = [] } = useLoad("scopes", () => knownScopes(withStages)).data ?? {};
  return (
    <select aria-label="Scope" value={addressOf(scope)} onChange={(event) => navigate(event.currentTarget.value)}>
      {!mayRead(me, scope) && <option value={addressOf(scope)}>Choose…</option>}
      {mayRead(me, {}) && <option value={addressOf({})}>Global</option>}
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

/** Shows its content in a scope that the person may read, and otherwise asks for one. */
export function InScope({
  title,
  withStages,
  children,
}: {
  title: string;
  withStages?: boolean;
  children: VNode;
}): VNode {
  const scope = useScope();
  if (mayRead(useContext(Me), scope)) return children;
  return (
    <Card title={title} actions={<ScopePicker withStages={withStages} />} flush>
      <Empty title="Choose a scope">Your roles cover only some projects or pipelines.</Empty>
    </Card>
  );
}

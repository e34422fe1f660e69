/** Where a secret or variable lives. Pipelines name `global` and `stage`; blueprints name all but `stage`. */
export type Scope =
  | { kind: "global" }
  | { kind: "stage"; stage: string }
  | { kind: "project"; project: string }
  | { kind: "environment"; project: string; environment: string }
  /** One pipeline's own secrets. No plan names this scope: it stands in for `global`, or for its `stage`. */
  | { kind: "pipeline"; project: string; pipeline: string; stage?: string | undefined };

export interface SecretRef {
  scope: Scope;
  name: string;
}

/** A `/` inside a name would let one scope pose as another. Secrets Manager allows `=` and not `%`. */
function segment(name: string): string {
  return [...Buffer.from(name)]
    .map((byte) => {
      const character = String.fromCharCode(byte);
      return /[\w.-]/.test(character) ? character : `=${byte.toString(16).padStart(2, "0")}`;
    })
    .join("");
}

/** A unique path for a scope. None is a prefix of another. */
export function scopePath(scope: Scope): string {
  switch (scope.kind) {
    case "global":
      return "global/";
    case "stage":
      return `stage/${segment(scope.stage)}/`;
    case "project":
      return `project/${segment(scope.project)}/`;
    case "environment":
      return `environment/${segment(scope.project)}/${segment(scope.environment)}/`;
    case "pipeline": {
      const shared = scopePath(scope.stage === undefined ? { kind: "global" } : { kind: "stage", stage: scope.stage });
      return `pipeline/${segment(scope.project)}/${segment(scope.pipeline)}/${shared}`;
    }
  }
}

export function secretPath({ scope, name }: SecretRef): string {
  return scopePath(scope) + segment(name);
}

/** The scopes that a blueprint reads, narrowest first. */
export function blueprintScopes(project: string, environment: string | null): Scope[] {
  const wider: Scope[] = [{ kind: "project", project }, { kind: "global" }];
  return environment === null ? wider : [{ kind: "environment", project, environment }, ...wider];
}

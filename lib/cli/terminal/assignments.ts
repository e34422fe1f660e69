import { Invalid } from "../../base/errors.js";

/** Splits `[SCOPE/]NAME[=VALUE]`. The value may hold any character. */
export function scopedAssignment(text: string): { scope: string | null; name: string; value: string | undefined } {
  const equals = text.indexOf("=");
  const key = equals < 0 ? text : text.slice(0, equals);
  const slash = key.lastIndexOf("/");
  return {
    scope: slash < 0 ? null : key.slice(0, slash),
    name: key.slice(slash + 1),
    value: equals < 0 ? undefined : text.slice(equals + 1),
  };
}

export function parseInputs(texts: string[] = []): Record<string, string> {
  const entries = texts.map((text) => {
    const equals = text.indexOf("=");
    if (equals < 1) throw new Invalid(`--input takes NAME=VALUE, and got ${JSON.stringify(text)}`);
    return [text.slice(0, equals), text.slice(equals + 1)] as const;
  });
  return Object.fromEntries(entries);
}

/** Returns a lookup of the `--var` variables for an environment. Scoped variables override general ones. */
export function parseVariables(texts: string[] = []): (environment: string | null) => Record<string, string> {
  const variables = texts.map((text) => {
    const { scope, name, value } = scopedAssignment(text);
    if (name === "" || value === undefined)
      throw new Invalid(`--var takes [ENV/]NAME=VALUE, and got ${JSON.stringify(text)}`);
    return { scope, name, value };
  });
  const within = (scope: string | null) =>
    variables.filter((variable) => variable.scope === scope).map(({ name, value }) => [name, value] as const);
  return (environment) => Object.fromEntries([...within(null), ...within(environment)]);
}

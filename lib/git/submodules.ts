import { parseConfig } from "./config.js";

/** An entry of `.gitmodules`. */
export interface Submodule {
  name: string;
  path: string;
  url: string;
  /** `update = none`, which a clone leaves empty. */
  skipped: boolean;
}

/** Ends the recursion of repositories that include each other. */
export const MAX_SUBMODULE_DEPTH = 10;

/** Like git, ignores an entry whose name or path could lead out of the repository. */
export function parseSubmodules(gitmodules: string): Submodule[] {
  const settings = parseConfig(gitmodules);
  return [...settings].flatMap(([key, path]) => {
    const name = /^submodule\.(.+)\.path$/.exec(key)?.[1];
    const url = settings.get(`submodule.${name}.url`);
    if (!name || !url || `${name}/${path}`.split(/[/\\]/).includes("..")) return [];
    return { name, path: path.replace(/\/+$/, ""), url, skipped: settings.get(`submodule.${name}.update`) === "none" };
  });
}

/** A submodule's URL that starts with `./` or `../` is relative to its parent's URL. */
export function resolveUrl(url: string, parent: string): string {
  const [, steps, rest] = /^((?:\.\.?\/)+)(.*)$/.exec(url) ?? [];
  if (!steps) return url;
  let base = parent.replace(/\/+$/, "");
  for (const step of steps.split("/")) if (step === "..") base = base.replace(/\/[^/]*$|(?<=:)[^/:]*$/, "");
  return `${base}${base.endsWith(":") ? "" : "/"}${rest}`;
}

/** The host and path of a URL in any of git's forms, without `.git`. Undefined for a folder. */
export function locate(url: string): { host: string; path: string } | undefined {
  const form = url.includes("://")
    ? /^(?!file:)[\w+]+:\/\/(?:[^/]*@)?([^/:]+)(?::\d+)?\/(.+)$/
    : /^(?:[^/]*@)?([^/:]{2,}):\/?(.+)$/;
  const [, host, path] = form.exec(url) ?? [];
  return host && path ? { host: host.toLowerCase(), path: path.replace(/(\.git)?\/*$/, "") } : undefined;
}

/** A web URL may hold a token, as its user or its password. */
export function withoutCredentials(text: string): string {
  return text.replace(/(https?:\/\/)[^/\s]*@/g, "$1");
}

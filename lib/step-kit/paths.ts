import { isAbsolute, join, relative, sep } from "node:path";
import { UserError } from "../base/errors.js";

/** Whether `path` is `folder` or lies under it, by their names alone. */
export function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way !== ".." && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** A path as a pipeline writes it, where a leading `/` is the repository's root. */
export function repositoryPath(root: string, path: string): string {
  const full = join(root, path);
  if (!isInside(root, full)) throw new UserError(`The path ${path} leaves the repository`);
  return full;
}

import { UserError } from "../../base/errors.js";

export interface Container {
  name?: string;
  image?: string;
}

export function repositoryOf(image: string): string {
  return image.replace(/@.*$/, "").replace(/:[^:/]*$/, "");
}

/**
 * Picks the containers to update: the named one, the only one, all that use the new image's repository, or else the
 * single match of the first of `hints` that has one. The aim is to leave sidecars alone.
 */
export function chooseContainers<C extends Container>(
  containers: C[],
  wanted: { owner: string; name?: string; image?: string; hints?: ((container: C) => boolean)[] },
): C[] {
  const names = containers.map((container) => container.name).join(", ");
  if (wanted.name !== undefined) {
    const named = containers.filter((container) => container.name === wanted.name);
    if (named.length === 0) throw new UserError(`${wanted.owner} has no container "${wanted.name}". It has: ${names}`);
    return named;
  }
  if (containers.length === 1) return containers;
  const repository = wanted.image && repositoryOf(wanted.image);
  const related = containers.filter(({ image }) => image && repositoryOf(image) === repository);
  if (related.length > 0) return related;
  const hinted = wanted.hints?.map((hint) => containers.filter(hint)).find((matches) => matches.length === 1);
  if (hinted) return hinted;
  throw new UserError(`${wanted.owner} has several containers. Set container_name to one of: ${names}`);
}

import { NotFound } from "../../base/errors.js";
import type { Control } from "../control.js";
import type { Registry, RegistryBuild } from "../model/registry.js";
import { TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";

// All registries share one record, so that one conditional write decides which registry gets a step type.
const ALL = "all";
const registryTable = (control: Control): Table<Registry[]> => new Table(control, TableKeys.registries);

/** By the id of the build's run. */
export const registryBuildTable = (control: Control): Table<RegistryBuild> =>
  new Table(control, TableKeys.registryBuilds);

export async function allRegistries(control: Control): Promise<Registry[]> {
  return (await registryTable(control).get(ALL)) ?? [];
}

export async function getRegistry(control: Control, name: string): Promise<Registry> {
  const all = await allRegistries(control);
  const found = all.find((registry) => registry.name === name);
  if (found) return found;
  const known =
    all.length > 0 ? `The registries are ${all.map((registry) => registry.name).join(", ")}.` : "There are none.";
  throw new NotFound(`There is no registry ${JSON.stringify(name)}. ${known}`);
}

export async function updateRegistries(control: Control, change: (all: Registry[]) => Registry[]): Promise<void> {
  await registryTable(control).update(ALL, (all = []) => change(all));
}

/** Applies the patch that `change` returns, if the registry still exists. Gives the registry if it changed. */
export async function updateRegistry(
  control: Control,
  id: string,
  change: (registry: Registry, all: Registry[]) => Partial<Registry> | undefined,
): Promise<Registry | undefined> {
  const written = await registryTable(control).update(ALL, (all = []) => {
    const current = all.find((registry) => registry.id === id);
    const patch = current && change(current, all);
    return patch && all.map((registry) => (registry === current ? { ...registry, ...patch } : registry));
  });
  return written?.find((registry) => registry.id === id);
}

/** The types that the other registries have in service, each with its registry's name. */
export function takenTypes(all: Registry[], { id }: Registry): Record<string, string> {
  const others = all.filter((registry) => registry.id !== id);
  return Object.fromEntries(
    others.flatMap(({ name, inService }) => inService?.types.map((type) => [type, name]) ?? []),
  );
}

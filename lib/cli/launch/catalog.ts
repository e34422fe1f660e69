import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Control } from "../../control/control.js";
import { customSteps } from "../../control/registries/registries.js";
import { databaseFile, slipwayHome } from "../../local/home.js";
import type { CustomStepSpec, StepCatalog } from "../../plan/catalog.js";
import { builtInSteps } from "../../steps/index.js";
import type { Cli } from "../terminal/cli.js";
import { buildLocalRegistries } from "./local-registry.js";

/** Builds the registries of `--registry`, or reuses their earlier builds. */
export async function localSteps(cli: Cli, { blobs }: Control, registries: string[]): Promise<CustomStepSpec[]> {
  if (registries.length === 0) return [];
  const folders = registries.map((folder) => resolve(cli.cwd, folder));
  const log = (line: string): void => void cli.stderr.write(`${line}\n`);
  return buildLocalRegistries({ folders, home: slipwayHome(cli.env, cli.cwd), blobs, env: cli.env, log });
}

/** The built-in steps, those of `--registry`, and those of the registries that this machine's state holds. */
export async function loadCatalog(cli: Cli, registries: string[], open?: Control): Promise<StepCatalog> {
  const home = slipwayHome(cli.env, cli.cwd);
  if (registries.length === 0 && !existsSync(databaseFile(home))) return { builtIn: builtInSteps, custom: [] };
  // Imported here, so that `validate` works where SQLite's native package is not installed.
  const control =
    open ??
    (await (await import("../../local/host.js")).openLocalHost({ home, env: cli.env, onlyReads: true })).control;
  return {
    builtIn: builtInSteps,
    custom: [...(await localSteps(cli, control, registries)), ...(await customSteps(control))],
  };
}

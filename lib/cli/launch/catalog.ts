import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Control } from "../../control/control.js";
import { databaseFile, slipwayHome } from "../../local/home.js";
import type { CustomStepSpec, StepCatalog } from "../../plan/catalog.js";
import { builtInSteps } from "../../steps/index.js";
import type { Cli } from "../terminal/cli.js";

/** Builds the registries of `--registry`, or finds them built. */
export async function localSteps(cli: Cli, { blobs }: Control, registries: string[]): Promise<CustomStepSpec[]> {
  if (registries.length === 0) return [];
  const { buildLocalRegistries } = await import("./local-registry.js");
  const folders = registries.map((folder) => resolve(cli.cwd, folder));
  const log = (line: string): void => void cli.stderr.write(`${line}\n`);
  return buildLocalRegistries({ folders, home: slipwayHome(cli.env, cli.cwd), blobs, env: cli.env, log });
}

/** The built-in steps, those of `--registry`, and those of the registries that this machine's state holds. */
export async function loadCatalog(cli: Cli, registries: string[], open?: Control): Promise<StepCatalog> {
  const home = slipwayHome(cli.env, cli.cwd);
  if (registries.length === 0 && !existsSync(databaseFile(home))) return { builtIn: builtInSteps, custom: [] };
  const control =
    open ??
    (await (await import("../../local/host.js")).openLocalHost({ home, env: cli.env, onlyReads: true })).control;
  const { customSteps } = await import("../../control/registries/registries.js");
  return {
    builtIn: builtInSteps,
    custom: [...(await localSteps(cli, control, registries)), ...(await customSteps(control))],
  };
}

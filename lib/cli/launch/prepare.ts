import { type Diagnostic, hasErrors, Invalid, problem } from "../../base/errors.js";
import type { Control } from "../../control/control.js";
import type { Run } from "../../control/model/run.js";
import type { Plan } from "../../plan/plan.js";
import type { Cli } from "../terminal/cli.js";
import type { LaunchOptions } from "../terminal/options.js";
import { prepareBlueprint } from "./blueprint.js";
import { asShown, type Definitions, findDefinitions } from "./definitions.js";
import { checkMocks, type Mocks, readMocks } from "./mocks.js";
import { preparePipelines } from "./pipelines.js";

/** The checked plans for PATH and the options, ready to start. */
export interface Prepared {
  plans: { plan: Plan; environment: string | null }[];
  warnings: Diagnostic[];
  start(): Promise<Run[]>;
}

export interface Preparation {
  cli: Cli;
  control: Control;
  definitions: Definitions;
  options: LaunchOptions;
  mocks: Mocks | undefined;
  /** For `plan`: nothing is stored, and what only a run needs may be missing. */
  preview: boolean;
}

function refuseOptions(options: LaunchOptions, names: (keyof LaunchOptions)[], format: string): void {
  const flags = names
    .filter((name) => options[name] !== undefined)
    .map((name) => `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}`);
  if (flags.length > 0) throw new Invalid([problem("usage", `${flags.join(" and ")} cannot be used with a ${format}`)]);
}

export async function prepare(
  cli: Cli,
  control: Control,
  path: string,
  options: LaunchOptions,
  preview: boolean,
): Promise<Prepared> {
  const definitions = await findDefinitions(cli, path);
  const [first] = definitions.files;
  if (first && definitions.single && hasErrors(first.diagnostics)) throw new Invalid(asShown(first, first.diagnostics));
  const mocks = options.mock === undefined ? undefined : readMocks(cli, options.mock);
  const preparation = { cli, control, definitions, options, mocks, preview };

  const isBlueprint = first?.format === "blueprint" && definitions.single;
  if (isBlueprint) refuseOptions(options, ["pipeline", "stage"], "blueprint");
  else refuseOptions(options, ["input", "var", "env", "releaseFile"], "pipeline");
  const prepared = isBlueprint ? await prepareBlueprint(preparation, first) : await preparePipelines(preparation);
  // A mock file may cover the whole repository, so unused mocks are an error only if nothing is filtered out.
  const whole = options.pipeline === undefined && options.stage === undefined;
  const plans = prepared.plans.map(({ plan }) => plan);
  if (mocks && options.mock !== undefined && whole) checkMocks(mocks, plans, options.mock);
  return prepared;
}

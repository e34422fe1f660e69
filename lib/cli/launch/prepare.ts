import { type Diagnostic, hasErrors, Invalid, problem } from "../../base/errors.js";
import type { Control } from "../../control/control.js";
import type { Run } from "../../control/model/run.js";
import type { Plan } from "../../plan/plan.js";
import type { Cli } from "../terminal/cli.js";
import type { LaunchOptions } from "../terminal/options.js";
import { asShown, type Definitions, findDefinitions } from "./definitions.js";
import type { Mocks } from "./mocks.js";

/** What PATH and the options would run, all planned and found sound before anything starts. */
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

export function refuseOptions(options: LaunchOptions, names: (keyof LaunchOptions)[], format: string): void {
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
  const mocking = options.mock === undefined ? undefined : { path: options.mock, ...(await import("./mocks.js")) };
  const mocks = mocking?.readMocks(cli, mocking.path);
  const preparation = { cli, control, definitions, options, mocks, preview };

  const prepared =
    first?.format === "blueprint" && definitions.single
      ? await (await import("./blueprint.js")).prepareBlueprint(preparation, first)
      : await (await import("./pipelines.js")).preparePipelines(preparation);
  // One file may serve a whole repository, of which these options pick a part.
  const whole = options.pipeline === undefined && options.stage === undefined;
  if (mocks && whole)
    mocking?.checkMocks(
      mocks,
      prepared.plans.map(({ plan }) => plan),
      mocking.path,
    );
  return prepared;
}

import { type Command, InvalidArgumentError } from "commander";
import { collect } from "./cli.js";

/** How this machine runs jobs. */
export interface MachineOptions {
  secret?: string[];
  aws?: boolean;
  approve?: boolean;
  skipWaits?: boolean;
  tags?: string[];
  jobs?: number;
}

/** What to run. */
export interface LaunchOptions extends MachineOptions {
  pipeline?: string;
  stage?: string;
  input?: string[];
  var?: string[];
  env?: string[];
  releaseFile?: string;
  registry?: string[];
  mock?: string;
}

export function wholeNumber(least: number, most = 1_000_000): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

export function commaList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",").flatMap((item) => item.trim() || [])];
}

export function machineOptions(command: Command): Command {
  return command
    .option(
      "--secret <[scope/]name[=value]>",
      "a secret, for all or for one stage or environment; with no value, from the environment",
      collect,
    )
    .option("--aws", "let jobs call AWS, with your credentials")
    .option("--approve", "approve every step's and definition's request, as the local user")
    .option("--skip-waits", "let bakes, time windows and poll delays pass at once")
    .option("--tags <a,b>", "this machine's tags (default: it takes any job)", commaList)
    .option("--jobs <n>", "jobs at once on this machine (default: 32)", wholeNumber(1, 10_000));
}

export function stepOptions(command: Command): Command {
  return command
    .option("--registry <dir>", "build a step registry from this folder", collect)
    .option("--mock <file>", "a YAML map from jobs to their outputs; those jobs do not run");
}

export function launchOptions(command: Command): Command {
  command
    .option("--pipeline <slug>", "only this pipeline, whatever branch it tracks")
    .option("--stage <name>", "only this stage")
    .option("--input <name=value>", "a blueprint's input", collect)
    .option("--var <[env/]name=value>", "a blueprint's variable, for all or for one environment", collect)
    .option("--env <name>", "one run of the blueprint for each environment given", collect)
    .option("--release-file <file>", "becomes ORBN_RELEASE_FILE");
  return machineOptions(stepOptions(command));
}

/** For a command that starts runs through the API. */
export type FollowOptions = MachineOptions & { detach?: boolean };

export function followOptions(command: Command): Command {
  return machineOptions(command).option("--detach", "with --server: return once the run has started");
}

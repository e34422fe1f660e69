import { statSync } from "node:fs";
import { delimiter, isAbsolute, join } from "node:path";
import type { Assignment } from "../../step-kit/protocol.js";

/** Slipway's own settings, including the ticket, and the variables with which a git hook points at its repository. */
const NOT_INHERITED =
  /^(?:SLIPWAY_|ORBN_|GIT_(?:DIR|COMMON_DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|PREFIX|NAMESPACE)$)/;

export function without(env: NodeJS.ProcessEnv, names: RegExp): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).filter(([name]) => !names.test(name)));
}

/** What a job's processes take from the machine. */
export function inheritedEnvironment(machine: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return without(machine, NOT_INHERITED);
}

/** The variables that describe a job to its own processes. */
export function jobVariables({
  run,
  name,
  stage,
  jobKey,
  sha,
  work,
  rollback = false,
}: Assignment): Record<string, string> {
  return {
    CI: "true",
    SLIPWAY_RUN: run,
    SLIPWAY_PIPELINE: name,
    SLIPWAY_JOB: jobKey,
    ...(stage !== null && { SLIPWAY_STAGE: stage }),
    ...(sha !== null && { SLIPWAY_SHA: sha }),
    ...(work.kind === "step" && { SLIPWAY_ROLLBACK: String(rollback) }),
  };
}

/** Finds the command on `path`, or else returns the command unchanged. */
export function findProgram(command: string, path = ""): string {
  const folders = command.includes("/") ? [] : path.split(delimiter).filter(isAbsolute);
  return folders.map((folder) => join(folder, command)).find(isProgram) ?? command;
}

function isProgram(file: string): boolean {
  try {
    const found = statSync(file);
    return found.isFile() && (found.mode & 0o111) !== 0;
  } catch {
    return false;
  }
}

/** Linux starts no process that has a variable of over 128 KiB, its name included. */
export function fitsEnvironment(value: string): boolean {
  return Buffer.byteLength(value) <= 127 * 1024;
}

import { randomInt } from "node:crypto";
import type { Control } from "../control.js";
import type { JobRef } from "../model/job.js";

let lastStamp = 0;

/** Sorts by time of creation, also for ids that one process makes within a millisecond. */
export function newId({ clock }: Pick<Control, "clock">): string {
  lastStamp = Math.max(clock.now(), lastStamp + 1);
  return `${lastStamp.toString(36).padStart(8, "0")}-${randomInt(36 ** 4)
    .toString(36)
    .padStart(4, "0")}`;
}

/** A job's id in views: the stage's number and the job's. */
export function jobId({ stage, job }: Omit<JobRef, "run">): string {
  return `${stage}.${job}`;
}

export function parseJobId(id: string): Omit<JobRef, "run"> | undefined {
  const [, stage, job] = /^(\d{1,6})\.(\d{1,6})$/.exec(id) ?? [];
  return stage === undefined ? undefined : { stage: Number(stage), job: Number(job) };
}

/** Names a job across all runs. */
export function globalJobId({ run, stage, job }: JobRef): string {
  return `${run}-${stage}-${job}`;
}

/** One record id from users' names, which may hold any character. */
export function compoundId(...names: string[]): string {
  return names.map((name) => `${encodeURIComponent(name)}/`).join("");
}

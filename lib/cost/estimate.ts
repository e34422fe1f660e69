import { TASK_SIZES } from "../aws/compute/runner-spec.js";
import { Prices } from "./prices.js";
import { requestsOf } from "./requests.js";
import { type JobUsage, sum, type Usage } from "./usage.js";

export interface CostItem {
  service: string;
  amount: number;
  unit: string;
  dollars: number;
}

export interface Estimate {
  dollars: number;
  items: CostItem[];
  /** The same jobs elsewhere, in dollars. */
  peers: { codePipeline: number; gitHubActions: number };
}

/** Both services bill the time in which they fetch the image. */
const START_MINUTES = { fargate: 1, codebuild: 0.5 };
/** AWS counts an execution's start and end too. */
const TRANSITIONS_PER_EXECUTION = 2;
/** DynamoDB bills a write by the KB, and a job's or run's record has about two. */
const UNITS_PER_WRITE = 2;

/** How many actions or jobs a competitor would bill: one for a job that polls, and one more after an approval. */
const billedParts = ({ calls, polls }: JobUsage): number => (polls ? 1 : calls);

function wholeMinutes(job: JobUsage, start = 0): number {
  return billedParts(job) * Math.max(1, Math.ceil(job.minutes / billedParts(job) + start));
}

const buildMinutes = (job: JobUsage): number => wholeMinutes(job, START_MINUTES.codebuild);
const buildDollars = (job: JobUsage): number => buildMinutes(job) * Prices.codeBuildMinute[job.job.placement.size];
const taskMinutes = ({ minutes, starts }: JobUsage): number => minutes + starts * START_MINUTES.fargate;

function taskDollars(job: JobUsage): number {
  const { cpu, memory } = TASK_SIZES[job.job.placement.size];
  return (taskMinutes(job) * (cpu * Prices.fargateCpuMinute + memory * Prices.fargateGigabyteMinute)) / 1024;
}

/** The cost at competitors. In doubt it favours them: it counts no waits, artifact copies or requests. */
function peersOf(jobs: JobUsage[]): Estimate["peers"] {
  const working = jobs.filter(
    ({ runsOn, job: { work } }) => runsOn !== "nowhere" && !(work.kind === "step" && work.mirrorsTo),
  );
  const action = (job: JobUsage): number =>
    job.runsOn === "fargate" || job.runsOn === "codebuild"
      ? buildMinutes(job) * Prices.codePipelineActionMinute + buildDollars(job)
      : wholeMinutes(job) * Prices.codePipelineActionMinute;
  const sourceAction = Prices.codePipelineActionMinute;
  return {
    codePipeline: sourceAction + sum(working, action),
    gitHubActions: sum(working, (job) => (job.runsOn === "agent" ? 0 : wholeMinutes(job) * Prices.gitHubMinute)),
  };
}

export function estimate(usage: Usage): Estimate {
  const on = (place: JobUsage["runsOn"]) => usage.jobs.filter(({ runsOn }) => runsOn === place);
  const requests = requestsOf(usage);
  const transitions = usage.states + usage.executions * TRANSITIONS_PER_EXECUTION;
  const { http, dynamoReads, dynamoWrites, s3Writes, kmsCalls, lambdaCalls, lambdaGigabyteSeconds } = requests;
  const item = (service: string, amount: number, unit: string, dollars: number) => ({ service, amount, unit, dollars });
  const items = [
    item("CodeBuild", sum(on("codebuild"), buildMinutes), "minutes", sum(on("codebuild"), buildDollars)),
    item("Fargate", sum(on("fargate"), taskMinutes), "minutes", sum(on("fargate"), taskDollars)),
    item("Step Functions", transitions, "transitions", transitions * Prices.transition),
    item(
      "Lambda",
      lambdaCalls,
      "calls",
      lambdaCalls * Prices.lambdaCall + lambdaGigabyteSeconds * Prices.lambdaGigabyteSecond,
    ),
    item(
      "API Gateway, DynamoDB, S3, KMS",
      http + dynamoReads + dynamoWrites + s3Writes + kmsCalls,
      "requests",
      http * Prices.httpRequest +
        dynamoReads * Prices.dynamoRead +
        dynamoWrites * UNITS_PER_WRITE * Prices.dynamoWrite +
        s3Writes * Prices.s3Write +
        kmsCalls * Prices.kmsCall,
    ),
  ].filter(({ amount }) => amount > 0);
  return { dollars: sum(items, ({ dollars }) => dollars), items, peers: peersOf(usage.jobs) };
}

import { Invalid } from "../../base/errors.js";
import { type Estimate, estimate } from "../../cost/estimate.js";
import { type Assumptions, type JobUsage, usageOf } from "../../cost/usage.js";
import type { Job, Plan } from "../../plan/plan.js";
import { table } from "../terminal/table.js";
import { printable } from "../terminal/terminal.js";

export type Cost = Estimate & {
  jobs: ({ key: string; name: string } & Pick<JobUsage, "stage" | "runsOn" | "minutes" | "calls" | "starts">)[];
};

const MAX_MINUTES = 1_000_000;
const PLACES = { lambda: "Lambda", fargate: "Fargate", codebuild: "CodeBuild", agent: "an agent", nowhere: "" };

/** Reads `--minutes JOB=N`, where JOB is a key or a name in any of the plans. */
export function givenDurations(texts: string[], plans: Plan[]): Assumptions {
  const jobs = plans.flatMap(({ stages }) => stages.flatMap((stage) => stage.jobs));
  const given = new Map<Job, number>();
  for (const text of texts) {
    const [, word, number] = /^(.+)=(\d+(?:\.\d+)?)$/s.exec(text) ?? [];
    if (word === undefined || Number(number) > MAX_MINUTES) {
      throw new Invalid(`--minutes takes JOB=N, with N from 0 to ${MAX_MINUTES}, and got ${JSON.stringify(text)}`);
    }
    const named = jobs.filter(({ key, name }) => key === word || name === word);
    if (named.length === 0) {
      const keys = [...new Set(jobs.map(({ key }) => key))].slice(0, 20).join(", ");
      throw new Invalid(`--minutes names ${JSON.stringify(word)}, which is no job. The jobs include ${keys}.`);
    }
    for (const job of named) given.set(job, Number(number));
  }
  return { minutes: (job) => given.get(job) };
}

export function costOf(plan: Plan, assumed: Assumptions): Cost {
  const usage = usageOf(plan, assumed);
  const jobs = usage.jobs
    .filter(({ runsOn }) => runsOn !== "nowhere")
    .map(({ stage, job: { key, name }, runsOn, minutes, calls, starts }) => ({
      stage,
      key,
      name,
      runsOn,
      minutes,
      calls,
      starts,
    }));
  return { ...estimate(usage), jobs };
}

export function costText(title: string, { dollars, items, peers, jobs }: Cost): string {
  const money = (amount: number) => `$${amount.toFixed(4)}`;
  const assumptions = jobs.map(({ stage, name, runsOn, minutes, starts }) => [
    printable(stage === null ? name : `${stage}/${name}`),
    PLACES[runsOn],
    `${minutes}`,
    `${starts}`,
  ]);
  const bill = items.map((item) => [item.service, `${Math.round(item.amount)} ${item.unit}`, money(item.dollars)]);
  return [
    `${printable(title)}: about ${money(dollars)} a run on AWS`,
    ...(jobs.length > 0 ? [table(["JOB", "RUNS ON", "MINUTES", "STARTS"], assumptions)] : []),
    table(["SERVICE", "USE", "COST"], bill),
    `The same jobs cost about ${money(peers.codePipeline)} on CodePipeline V2, and ${money(peers.gitHubActions)} on GitHub Actions.\n` +
      "These are list prices in us-east-1. The minutes are assumed; --minutes JOB=N gives your own.\n",
  ].join("\n\n");
}

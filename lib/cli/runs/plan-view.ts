import { type JsonObject, mapValues } from "../../base/json.js";
import { alarmsOf, type Job, type Plan, type Stage, type TimeWindow } from "../../plan/plan.js";
import { orderOf, skipReasons } from "../../plan/stage-order.js";
import { display } from "../../plan/value.js";
import { inWaves } from "../../plan/waves.js";
import { printable, type Style, styles } from "../terminal/terminal.js";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const WIDEST_NAME = 40;
const WHEN_NOTES = { on_failure: "only on failure", always: "always runs" };
const ROLLBACK_NOTES = { run: "also in a rollback", skip: "not in a rollback", only: "only in a rollback" };

/** Each job's prerequisites, with a skipped prerequisite replaced by its own prerequisites. */
function prerequisites(stage: Stage): number[][] {
  const { jobs } = stage;
  const found: number[][] = [];
  for (const number of orderOf(stage)) {
    const earlier = jobs[number]?.after.flatMap((one) => (jobs[one]?.skip === undefined ? one : (found[one] ?? [])));
    found[number] = [...new Set(earlier)];
  }
  return found;
}

function workJson({ work }: Job): JsonObject {
  if (work.kind === "step") {
    const artifact = work.produces && { artifact: { kind: work.produces.kind, contentKey: work.produces.contentKey } };
    return {
      type: work.type,
      params: mapValues(work.params, (value) => display(value)),
      timeoutMinutes: work.timeoutMinutes,
      ...artifact,
    };
  }
  return {
    type: "shell",
    params: {},
    timeoutSeconds: work.timeoutSeconds,
    steps: work.steps.map(({ run, ...step }) => ({ ...step, run: display(run) })),
    ...(work.container && { container: { ...work.container } }),
    ...(work.artifact && { artifact: work.artifact }),
  };
}

function watchedPaths({ watches = [] }: Plan): string[] {
  return watches.map((path) => `/${path}`);
}

export function planJson(plan: Plan): JsonObject {
  const jobs = plan.stages.flatMap((stage) => {
    const [after, skipped] = [prerequisites(stage), skipReasons(stage)];
    return stage.jobs.map((job, number) => ({
      stage: stage.name,
      key: job.key,
      name: job.name,
      after: (after[number] ?? []).flatMap((one) => stage.jobs[one]?.key ?? []),
      skipped: skipped[number] !== undefined,
      mocked: job.mock !== undefined,
      ...(job.onRollback && { onRollback: job.onRollback }),
      ...(job.when && { when: job.when }),
      ...(job.retry && { retry: job.retry }),
      ...(job.work.cache && { cache: { ...job.work.cache } }),
      ...workJson(job),
      placement: { ...job.placement },
    }));
  });
  const stages = plan.stages.flatMap(({ name, target, window, wave, alarm, dependsOn }) =>
    name === null
      ? []
      : [
          {
            name,
            ...target,
            window: window ? { ...window } : null,
            alarm: alarmsOf({ alarm })[0] ?? null,
            ...(Array.isArray(alarm) && { alarms: alarm }),
            ...(wave && { wave }),
            ...(dependsOn && { dependsOn: dependsOn.map(({ pipeline }) => pipeline) }),
          },
        ],
  );
  return {
    name: plan.name,
    kind: plan.kind,
    ...(plan.concurrency && { concurrency: plan.concurrency }),
    ...(plan.watches && { watches: watchedPaths(plan) }),
    stages,
    jobs,
  };
}

function windowText({ days, from, to, timezone, except = [] }: TimeWindow): string {
  const time = (minutes: number) =>
    [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, "0")).join(":");
  const names = days.map((day) => DAYS[day - 1]);
  const closed = except.map((span) => [...new Set(span)].join("..")).join(",");
  const isRun = days.length > 2 && days.every((day, index) => day - index === days[0]);
  return `${isRun ? `${names[0]}-${names.at(-1)}` : names.join(",")} ${time(from)}-${time(to)} ${timezone}${closed && ` except ${closed}`}`;
}

function stageTitle(stage: Stage): string {
  return stage.name ?? "builds";
}

function stageFacts({ target, window, wave, alarm, rollbackOnFailure, dependsOn }: Stage): string {
  const facts = [
    target && `${target.accountId} ${target.region}`,
    dependsOn && `after ${dependsOn.map(({ pipeline }) => pipeline).join(", ")}`,
    window && windowText(window),
    wave && `wave ${wave}`,
    ...alarmsOf({ alarm }).map((name) => `alarm ${name}`),
    rollbackOnFailure && "rolls back on failure",
  ];
  return facts.filter(Boolean).join(" · ");
}

function workText({ work, placement }: Job): string {
  if (work.kind === "step") return work.type.replace(/^(DEVRAMPS|SLIPWAY):/, "");
  const count = work.steps.filter(({ enabled }) => enabled).length;
  const amount = count === work.steps.length ? `${count}` : `${count} of ${work.steps.length}`;
  const where = [
    work.container && ` in ${work.container.image}`,
    placement.tags.length > 0 && ` on ${placement.tags.join("+")}`,
  ];
  return `${amount} step${work.steps.length === 1 ? "" : "s"}${where.filter(Boolean).join("")}`;
}

function retryText({ times, delaySeconds }: NonNullable<Job["retry"]>): string {
  return `${times} ${times === 1 ? "retry" : "retries"}${delaySeconds > 0 ? ` after ${delaySeconds} s` : ""}`;
}

/** Lists a stage's jobs by depth in the graph. Jobs with the same number do not wait for each other. */
function stageLines(stage: Stage, style: Style): string[] {
  const [after, skipped] = [prerequisites(stage), skipReasons(stage)];
  const depths: number[] = [];
  for (const number of orderOf(stage))
    depths[number] = 1 + Math.max(0, ...(after[number] ?? []).map((one) => depths[one] ?? 0));
  const rows = stage.jobs
    .map((job, number) => ({
      job,
      number,
      depth: depths[number] ?? 1,
      name: printable(job.name),
      work: printable(workText(job)),
    }))
    .sort((a, b) => a.depth - b.depth);
  const widest = (texts: string[]) => Math.min(WIDEST_NAME, Math.max(0, ...texts.map((text) => text.length)));
  const [nameWidth, workWidth] = [widest(rows.map(({ name }) => name)), widest(rows.map(({ work }) => work))];
  const depthWidth = String(rows.at(-1)?.depth).length;
  return rows.map(({ job, number, depth, name, work }, index) => {
    const [isFirst, isLast] = [rows[index - 1]?.depth !== depth, rows[index + 1]?.depth !== depth];
    const branch = isFirst ? (isLast ? "──" : "┬─") : isLast ? "└─" : "├─";
    const earlier = (after[number] ?? []).map((one) => stage.jobs[one]?.name).join(", ");
    const notes = [
      earlier && `${job.runsAfterFailure ? "after any result of" : "after"} ${earlier}`,
      job.when && WHEN_NOTES[job.when],
      job.onRollback && ROLLBACK_NOTES[job.onRollback],
      job.retry && retryText(job.retry),
      job.work.cache && `caches ${job.work.cache.paths.join(", ")}`,
      job.allowFailure && "may fail",
      job.mock && "mocked",
    ];
    const note = printable(skipped[number] ? `skipped. ${skipped[number]}` : notes.filter(Boolean).join(" · "));
    const label = skipped[number] ? style.dim(name.padEnd(nameWidth)) : name.padEnd(nameWidth);
    const tail = style.dim(`${work.padEnd(workWidth)}  ${note}`.trimEnd());
    return `  ${style.dim(`${(isFirst ? String(depth) : "").padStart(depthWidth)} ${branch}`)} ${label}  ${tail}`;
  });
}

/** Each line of the result ends in a newline. */
export function planText(plan: Plan, options: { colour: boolean }): string {
  const style = styles(options.colour);
  const group = plan.concurrency ? ` · concurrency group ${plan.concurrency.group}` : "";
  const lines = [`${style.bold(printable(plan.name))} ${style.dim(printable(plan.kind + group))}`];
  if (plan.watches) lines.push(style.dim(printable(`deploys when these change: ${watchedPaths(plan).join(", ")}`)));
  for (const stage of plan.stages) {
    lines.push("");
    if (plan.kind === "pipeline")
      lines.push(`${style.bold(stageTitle(stage))}  ${style.dim(printable(stageFacts(stage)))}`.trimEnd());
    lines.push(...stageLines(stage, style));
  }
  return `${lines.join("\n")}\n`;
}

/** Mermaid reads quotes, markup and much else inside a label, so all punctuation goes as entities. */
function mermaidLabel(text: string): string {
  return `"${text.replace(/[^\p{L}\p{M}\p{N} _.,/-]/gu, (character) => `#${character.codePointAt(0)};`)}"`;
}

/** Each line of the result ends in a newline. */
export function planMermaid(plan: Plan): string {
  const lines = ["flowchart LR"];
  const waves = inWaves([...plan.stages.keys()], (number) => plan.stages[number]?.wave);
  for (const [index, stage] of plan.stages.entries()) {
    const skipped = skipReasons(stage);
    const id = (job: number) => `s${index}j${job}`;
    const body = [
      ...stage.jobs.map(
        (job, number) => `${id(number)}[${mermaidLabel(job.name)}]${skipped[number] ? ":::skipped" : ""}`,
      ),
      ...stage.jobs.flatMap((job, number) =>
        job.after.map((one) => `${id(one)} ${job.runsAfterFailure || job.when ? "-.->" : "-->"} ${id(number)}`),
      ),
    ];
    const framed = [
      `subgraph s${index}[${mermaidLabel(stageTitle(stage))}]`,
      ...["direction TB", ...body].map((line) => `  ${line}`),
      "end",
    ];
    lines.push(...(plan.kind === "pipeline" ? framed : body).map((line) => `  ${line}`));
    const before = waves[waves.findIndex((wave) => wave.includes(index)) - 1] ?? [];
    lines.push(...before.map((earlier) => `  s${earlier} ==> s${index}`));
  }
  return `${[...lines, "  classDef skipped stroke-dasharray:4,opacity:0.6"].join("\n")}\n`;
}

import type { Diagnostic } from "../../base/errors.js";
import { clip } from "../../base/text.js";
import type { Run, StageRecord } from "../../control/model/run.js";
import { type ApprovalView, hasEnded } from "../../control/model/views.js";
import { inWaves } from "../../plan/waves.js";

/** Annotations are sent 50 to a request, and GitHub allows an App only 500 writes an hour. */
const MAX_ANNOTATIONS = 500;
/** GitHub's limit is 65,535 bytes, and a character of a JavaScript string takes up to three. */
const MAX_SUMMARY_LENGTH = 20_000;
const LISTED_DIAGNOSTICS = 20;

export interface Annotation {
  path: string;
  start_line: number;
  end_line: number;
  start_column?: number;
  end_column?: number;
  annotation_level: "failure" | "warning";
  title: string;
  message: string;
}

export function checkName({ name, kind, cause }: Pick<Run, "name"> & Partial<Run>): string {
  const note = kind === "registry" ? " (step registry)" : cause?.kind === "rollback" ? " (rollback)" : "";
  return `Slipway / ${clip(name, 70)}${note}`;
}

const stageName = ({ name }: StageRecord): string => name ?? "builds";

function lastDeployed({ stages }: Run): string {
  const succeeded = stages.filter(({ status }) => status === "succeeded");
  return (inWaves(succeeded, ({ wave }) => wave).at(-1) ?? []).flatMap(({ name }) => name ?? []).join(", ");
}

/** One line on where the run stands. */
export function headline(run: Run, approvals: ApprovalView[]): string {
  const current = run.stages.find((stage) => !hasEnded(stage.status));
  const inside = run.stages.filter((stage) => stage.status === "running");
  const failed = run.stages.find((stage) => stage.status === "failed");
  const request = approvals.find(({ status, kind }) => status === "pending" && kind !== "bake");
  switch (run.status) {
    case "succeeded":
      if (run.kind === "registry") return "Built";
      return `${run.cause.kind === "rollback" ? "Restored in" : "Deployed to"} ${lastDeployed(run) || "no stage"}`;
    case "failed":
      if (run.kind === "registry") return "The build failed, and the steps in service have not changed";
      return run.machines ? `Failed${failed ? ` in ${stageName(failed)}` : ""}` : `Invalid: ${run.error}`;
    case "cancelled":
      return "Cancelled";
    case "superseded":
      return "Superseded by a newer revision";
    default:
      if (request) return `Waiting for approval: ${request.title}`;
      if (inside.length > 0 && current?.wave) return `Deploying to ${inside.map(stageName).join(", ")}`;
      if (!current) return "Finishing";
      if (current.name === null) return "Building";
      return current.startedAt ? `Deploying to ${current.name}` : `Queued for ${current.name}`;
  }
}

/** Quotes text as a one-line Markdown code span, so that it cannot become a link, image, tag, mention or table cell. */
function codeSpan(text: string): string {
  const line = clip(text, 500).replace(/\s+/g, " ");
  const fence = "`".repeat(Math.max(0, ...(line.match(/`+/g) ?? []).map((ticks) => ticks.length)) + 1);
  return `${fence} ${line} ${fence}`;
}

function errorsFirst(diagnostics: Diagnostic[]): Diagnostic[] {
  return diagnostics.toSorted((a, b) => a.severity.localeCompare(b.severity));
}

export function summaryOf(run: Run): string {
  const stages = run.stages.map((stage) => `- ${codeSpan(stageName(stage))}: ${stage.status}`);
  const diagnostics = errorsFirst(run.diagnostics).map(({ file, line, column, severity, message }) => {
    const place = [file, line, column].filter(Boolean).join(":");
    return `- ${severity}: ${codeSpan(place ? `${place}: ${message}` : message)}`;
  });
  const unlisted = diagnostics.length - LISTED_DIAGNOSTICS;
  const sections = [
    [`${run.revision === undefined ? "Run" : `Revision ${run.revision}, run`} ${codeSpan(run.id)}`],
    stages,
    run.error && run.machines ? [`Cause: ${codeSpan(run.error)}`] : [],
    diagnostics.slice(0, LISTED_DIAGNOSTICS),
    unlisted > 0 ? [`There are ${unlisted} more. \`slipway validate\` lists them all.`] : [],
  ];
  const text = sections.flatMap((lines) => (lines.length > 0 ? lines.join("\n") : [])).join("\n\n");
  // Cut between lines, because cutting inside a line would leave its code span unclosed.
  return text.length <= MAX_SUMMARY_LENGTH ? text : text.slice(0, text.lastIndexOf("\n", MAX_SUMMARY_LENGTH));
}

export function annotationsOf(diagnostics: Diagnostic[]): Annotation[] {
  const annotate = ({ file, line, column, severity, rule, message, excerpt }: Diagnostic): Annotation[] => {
    if (file === null) return [];
    const width = Math.max(excerpt?.length ?? 1, 1);
    return [
      {
        path: file,
        start_line: line ?? 1,
        end_line: line ?? 1,
        ...(line !== null && column !== null && { start_column: column, end_column: column + width - 1 }),
        annotation_level: severity === "error" ? "failure" : "warning",
        title: rule,
        message: clip(message, 4000),
      },
    ];
  };
  return errorsFirst(diagnostics).flatMap(annotate).slice(0, MAX_ANNOTATIONS);
}

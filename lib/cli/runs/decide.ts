import { approvalRoutes } from "../../api/routes/approvals.js";
import { runRoutes } from "../../api/routes/runs.js";
import { Refused } from "../../base/errors.js";
import { stillAwaited } from "../../control/model/approval.js";
import type { ApprovalView, RunView } from "../../control/model/views.js";
import { whyUndecidable } from "../../control/operations/decide.js";
import { jobArgument } from "../follow/labels.js";
import type { Cli } from "../terminal/cli.js";
import { confirm, warnOf } from "../terminal/confirm.js";
import { printable } from "../terminal/terminal.js";
import { jobsNamed } from "./inspect.js";

/** Picks the request to decide. A bake is picked only if no other matching request is pending. */
function requestIn(run: RunView, argument: string | undefined): ApprovalView {
  // A request before a stage has no job, so the stage names it.
  const atGate = run.approvals.filter(({ job, stage }) => job === null && stage === argument);
  const ids = argument === undefined || atGate.length > 0 ? undefined : jobsNamed(run, argument).map(({ id }) => id);
  const requests = atGate.length > 0 ? atGate : run.approvals.filter(({ job }) => ids?.includes(job ?? "") ?? true);
  const pending = requests.filter(({ status }) => status === "pending");
  const asked = pending.filter(({ kind }) => kind !== "bake");
  const [request, ...others] = asked.length > 0 ? asked : pending;
  if (request && others.length === 0) return request;
  if (request) {
    const jobs = run.jobs.filter(({ id }) => [request, ...others].some(({ job }) => job === id));
    const stages = [request, ...others].flatMap(({ job, stage }) => (job === null && stage) || []);
    throw new Refused(
      `Run ${run.id} waits for several decisions. Name one: ${[...stages, ...jobs.map(jobArgument)].join(", ")}.`,
    );
  }
  const last = requests.findLast(({ decision, kind }) => decision !== null || kind !== "bake");
  throw new Refused(last ? whyUndecidable(last) : `${argument ?? `Run ${run.id}`} is not waiting for a decision`);
}

export async function decideCommand(
  cli: Cli,
  action: "approve" | "reject",
  id: string,
  job?: string,
  comment?: string,
): Promise<void> {
  const client = await cli.client();
  const { run } = await client.call(runRoutes.getRun, { run: id });
  const request = requestIn(run, job);
  if (action === "approve" && request.warnings?.length) {
    warnOf(cli, request.warnings);
    await confirm(cli, "Approve it all the same?");
  }
  const { approval } = await client.call(approvalRoutes[action], {
    approval: request.id,
    digest: request.digest,
    comment,
  });
  const stalled = run.suspended ? ` Its process has died: \`slipway resume ${id}\` carries it on.` : "";
  const place = approval.stage === null ? "" : ` in ${approval.stage}`;
  const awaited = stillAwaited(approval);
  const leftOut = approval.status === "pending" && approval.approvals?.at(-1)?.leftOut;
  if (leftOut) warnOf(cli, [`The approval does not count where authors are left out: ${leftOut}.`]);
  const outcome = approval.status === "pending" ? `has your approval, and awaits ${awaited}` : `is ${approval.status}`;
  cli.print({ approval }, () => printable(`${approval.title}${place} ${outcome}.${stalled}`));
}

const OUTCOMES = {
  cancelRun: "is being cancelled",
  bypassBlockers: "may pass the blockers",
  supersedeRun: "makes way for the newer revision",
};

export async function actOnRun(cli: Cli, action: keyof typeof OUTCOMES, id: string, reason = ""): Promise<void> {
  const client = await cli.client();
  const { run } = await (action === "bypassBlockers"
    ? client.call(runRoutes.bypassBlockers, { run: id, reason })
    : client.call(runRoutes[action], { run: id, reason: reason || undefined }));
  const held = action === "bypassBlockers" && run.waiting ? ` ${printable(run.waiting.reason)}.` : "";
  cli.print(
    { runs: [run] },
    () => `Run ${id} ${run.status === "cancelled" ? "is cancelled" : OUTCOMES[action]}.${held}`,
  );
}

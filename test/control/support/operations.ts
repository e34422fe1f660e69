import { MINUTE } from "../../../lib/base/time.js";
import { getApproval } from "../../../lib/control/approvals/requests.js";
import type { Control } from "../../../lib/control/control.js";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import type { Run } from "../../../lib/control/model/run.js";
import { decide } from "../../../lib/control/operations/decide.js";
import { rerun } from "../../../lib/control/operations/rerun.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import * as operations from "../../../lib/control/operations/stages.js";
import { rollBackWave } from "../../../lib/control/operations/waves.js";
import { resumeRun } from "../../../lib/local/resume.js";
import { LaptopHost } from "../../support/simulated-host.js";
import type { Deeds } from "./evidence.js";
import { pendingApprovals } from "./pending-approvals.js";
import { type Action, isOpen, type People, wasRefused, wentWrong } from "./people.js";
import type { PipelineTruth } from "./pipeline-truth.js";
import { stagesIn, WAVE } from "./scenario.js";
import type { SeenStage } from "./stage-history.js";
import { at, operator } from "./team.js";

/** What approvers and operators do to runs and stages, and what befalls them. */
export function operationActions(people: People, truth: PipelineTruth) {
  const { host, random } = people;
  const { team, deeds, monorepo } = people.evidence;
  const stages = stagesIn(monorepo);
  const inPipeline = (run: Run) => run.kind === "pipeline";

  async function give(control: Control, approval: string, verdict: "approved" | "rejected"): Promise<void> {
    const request = await getApproval(host.control, approval);
    const { release } = request;
    const noted = deeds.noteVerdict(request, verdict);
    if (release && verdict === "approved") deeds.approvedReleases.add(release);
    await decide(control, { approval, verdict, actor: operator });
    noted.answeredAt = host.clock.now();
    deeds.decisions.push({ approval, verdict });
  }

  function repeat(control: Control, fits: (run: Run) => unknown): Promise<void> {
    const request = {
      repeat: people.pick(["all", "failed-jobs", "failed-jobs", "failed-stage"] as const)!,
      actor: operator,
    };
    return people.withRun(fits, ({ id }) => people.perhapsTwice(control, (one) => rerun(one, { ...request, run: id })));
  }

  return {
    async approveAll(control) {
      const requests = (await pendingApprovals(host.control)).filter(({ kind }) => kind !== "bake");
      await Promise.all(requests.map(({ id }) => give(control, id, "approved")));
    },
    async decide(control) {
      const request = people.pick(await pendingApprovals(host.control));
      const verdicts = people.pick([["rejected"], ["approved", "rejected"], ["rejected", "approved"]] as const)!;
      if (request) await Promise.all(verdicts.map((verdict) => give(control, request.id, verdict)));
    },
    cancel: (control) =>
      people.withRun(isOpen, async ({ id }) => {
        await cancelRun(control, id, operator);
        if (!deeds.cancels.has(id)) deeds.cancels.set(id, host.clock.now());
      }),
    supersede: (control) =>
      people.withRun(isOpen, ({ id }) => {
        deeds.superseded.add(id);
        return operations.supersedeRun(control, id, operator);
      }),
    bypass: (control) =>
      people.withRun(
        (run) => inPipeline(run) && isOpen(run),
        async ({ id }) => {
          const bypass: Deeds["bypasses"][number] = { run: id };
          deeds.bypasses.push(bypass);
          await operations.bypassBlockers(control, id, operator, "urgent").catch((error) => {
            if (wasRefused(error)) deeds.bypasses.splice(deeds.bypasses.indexOf(bypass), 1);
            throw error;
          });
          bypass.answeredAt = host.clock.now();
        },
      ),
    rerun: (control) => repeat(control, (run) => !isOpen(run)),
    retry: (control) => repeat(control, (run) => wentWrong(run) && !(inPipeline(run) && run.cause.kind === "rollback")),
    /** Someone takes the latest failure for a fluke: lifts the blocks, and reruns only what failed. */
    async tryAgain(control) {
      const run = (await team.runs()).findLast((one) => inPipeline(one) && one.cause.kind !== "rollback");
      if (!run || !wentWrong(run)) return;
      for (const stage of stages) people.background(() => operations.switchBlocker(control, "unblock", at(stage)));
      await rerun(control, { run: run.id, repeat: "failed-jobs", actor: operator });
    },
    async rollBack(control) {
      const stage = people.pick(stages)!;
      // From a page, the request says what the person saw, and may name a revision from its list.
      const page: SeenStage | undefined = random() < 0.3 ? await team.stage(stage) : undefined;
      const revision = random() < 0.5 ? people.pick(page?.history ?? [])?.revision : undefined;
      const request = { ...at(stage), revision, seen: page?.state };
      return people.perhapsTwice(control, (one) =>
        truth.rollbacksOf(stage).asked(revision, () => rollBackStage(one, request)),
      );
    },
    async rollBackWave(control) {
      const done = rollBackWave(control, { pipeline: "api", wave: WAVE, actor: operator });
      const runIn = async (stage: string) =>
        (await done).find((run) => run.stages.some(({ name, omitted }) => name === stage && !omitted)) ?? { id: "" };
      await Promise.all(stages.slice(1).map((stage) => truth.rollbacksOf(stage).asked(undefined, () => runIn(stage))));
    },
    rollForward: (control) =>
      people.withRun(inPipeline, ({ revision = 1 }) => {
        const request = { ...at(random() < 0.8 ? "production" : "staging"), revision };
        return people.perhapsTwice(control, (one) => operations.rollForward(one, request));
      }),
    stop: (control) => operations.switchBlocker(control, "stop", at(people.pick(stages)!)),
    async clearAll(control) {
      for (const stage of stages) {
        people.background(() => operations.switchBlocker(control, "resume", at(stage)));
        people.background(() =>
          people.perhapsTwice(control, (one) => operations.switchBlocker(one, "unblock", at(stage))),
        );
      }
    },
    async alarm() {
      host.alarms.set(
        monorepo && random() < 0.5 ? "latency" : "errors",
        people.pick(["ALARM", "ALARM", "INSUFFICIENT_DATA"] as const)!,
      );
      await host.clock.sleep(Math.round(random() * 4 * MINUTE));
      host.alarms.clear();
    },
    async crash() {
      if (host instanceof LaptopHost) return people.pick(host.living)?.life.kill();
      if (random() < 0.3) return host.killRunners();
      // Someone presses Stop in the console, on a run, a stage or a timer.
      const execution = people.pick(host.runningExecutions());
      if (execution) await host.engine.stop(execution);
    },
    /** What `slipway serve` does when it starts, and `slipway resume`. */
    async resume(control) {
      const process = host instanceof LaptopHost && host.living.find((one) => one.control === control);
      if (!process) return;
      await process.pushes.recover();
      for (const { id } of (await team.runs()).filter(isOpen))
        people.background(async () => (await resumeRun(process, id)).moving);
    },
  } satisfies Record<string, Action>;
}

import type { Reporter, Span } from "../../report.js";
import type { Rule } from "../../rules.js";
import { listOf } from "../../wording.js";

interface Problem {
  severity: keyof Reporter;
  span: Span | undefined;
  rule: Rule;
  message: string;
  stages: Set<string>;
}

export const silent: Reporter = { error() {}, warning() {} };

/** Merges problems across stages. Every stage runs the same steps, so one mistake is found once in each. */
export class StageProblems {
  private readonly problems = new Map<string, Problem>();

  /** `stage` is null for an artifact that is built once for all stages. */
  reporter(stage: string | null): Reporter {
    const add = (severity: keyof Reporter) => (span: Span | undefined, rule: Rule, message: string) => {
      // A missing variable's message differs by stage, so identify that problem by its rule.
      const identity = `${span?.start} ${rule === "missing-variable" ? rule : message}`;
      const problem = this.problems.get(identity) ?? { severity, span, rule, message, stages: new Set() };
      if (stage !== null) problem.stages.add(stage);
      this.problems.set(identity, problem);
    };
    return { error: add("error"), warning: add("warning") };
  }

  /** Reports the problems, naming the stages if only some are affected or each needs its own fix. */
  flush(report: Reporter, stageCount: number): void {
    for (const { severity, span, rule, message, stages } of this.problems.values()) {
      const isNamed =
        stages.size > 0 && (stages.size < stageCount || rule === "missing-variable" || rule === "step-order");
      const where = isNamed ? `In the stage${stages.size > 1 ? "s" : ""} ${listOf(stages)}: ` : "";
      report[severity](span, rule, where + message);
    }
  }
}

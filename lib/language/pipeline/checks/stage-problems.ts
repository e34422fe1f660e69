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

/** Every stage runs the same steps, so one mistake is found once for each. This reports it once. */
export class StageProblems {
  private readonly problems = new Map<string, Problem>();

  /** `stage` is null for what is built once. */
  reporter(stage: string | null): Reporter {
    const add = (severity: keyof Reporter) => (span: Span | undefined, rule: Rule, message: string) => {
      // The advice for a missing variable differs from stage to stage, and the mistake does not.
      const identity = `${span?.start} ${rule === "missing-variable" ? rule : message}`;
      const problem = this.problems.get(identity) ?? { severity, span, rule, message, stages: new Set() };
      if (stage !== null) problem.stages.add(stage);
      this.problems.set(identity, problem);
    };
    return { error: add("error"), warning: add("warning") };
  }

  /** Names the stages where that helps: when only some have the problem, or its cure lies in each of them. */
  flush(report: Reporter, stageCount: number): void {
    for (const { severity, span, rule, message, stages } of this.problems.values()) {
      const isNamed =
        stages.size > 0 && (stages.size < stageCount || rule === "missing-variable" || rule === "step-order");
      const where = isNamed ? `In the stage${stages.size > 1 ? "s" : ""} ${listOf(stages)}: ` : "";
      report[severity](span, rule, where + message);
    }
  }
}

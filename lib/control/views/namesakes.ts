import type { Plan } from "../../plan/plan.js";
import type { Control } from "../control.js";
import { getLane, stageLane } from "../lanes/store.js";
import { ruleText } from "../model/approval.js";
import { covers } from "../protection/coverage.js";
import { freezeBlocker, freezesOn, listFreezes } from "../protection/freezes.js";
import { listProtections } from "../protection/rules.js";
import { pipelineTable } from "../repositories/pipeline-record.js";

/**
 * A working tree is a project of its own, so what holds its repository's stages does not hold it. Gives a sentence for
 * each such hold on a stage of the same pipeline, name, account and region.
 */
export async function holdsOnNamesakes(control: Control, project: string, plan: Plan): Promise<string[]> {
  const others = (await pipelineTable(control).all()).filter(
    (other) => other.name === plan.name && other.project !== project,
  );
  if (others.length === 0) return [];
  const [freezes, protections] = await Promise.all([listFreezes(control), listProtections(control)]);
  const sentences: string[] = [];
  for (const other of others) {
    for (const { name, target } of other.stages) {
      const own = plan.stages.find((stage) => stage.name === name)?.target;
      if (own?.accountId !== target.accountId || own.region !== target.region) continue;
      const theirs = { kind: "stage", project: other.project, owner: plan.name, name } as const;
      const ours = { ...theirs, project };
      const frozen = freezesOn(control, freezes, theirs).filter((freeze) => !covers(freeze, ours));
      const rules = protections.filter((rule) => covers(rule, theirs) && !covers(rule, ours));
      const { blockers } = await getLane(control, stageLane(other, name));
      const holds = [
        ...[...blockers.filter(({ kind }) => kind !== "alarm"), ...frozen.map(freezeBlocker)].map(
          ({ reason }) => reason,
        ),
        ...rules.map((rule) => `It takes ${ruleText(rule)}`),
      ];
      for (const hold of holds)
        sentences.push(
          `This run enters ${name} of ${plan.name} past what holds that stage in ${other.project}. ${hold}`,
        );
    }
  }
  return sentences;
}

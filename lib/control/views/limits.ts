import { blueprintTable } from "../blueprints/blueprints.js";
import type { Control } from "../control.js";
import { covers, type Limit, limitText } from "../model/rights.js";
import { pipelineTable } from "../repositories/pipeline-record.js";

/** A mistyped limit shuts its pipeline out, but a limit may rightly come before its pipeline: so it only warns. */
export async function limitWarnings(control: Control, limits: Limit[]): Promise<string[]> {
  const places = (await Promise.all([pipelineTable(control).all(), blueprintTable(control).all()])).flat();
  return limits
    .filter((limit) => !places.some((place) => covers(limit, place)))
    .map((limit) => `${limitText(limit)} matches no pipeline or blueprint that exists today.`);
}

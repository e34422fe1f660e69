import { isoTime } from "../../../lib/base/time.js";
import type { Control } from "../../../lib/control/control.js";
import { emptyLane } from "../../../lib/control/lanes/lane.js";
import { HISTORY_LENGTH } from "../../../lib/control/lanes/reducer.js";
import { laneTable, stageLane } from "../../../lib/control/lanes/store.js";
import type { Run } from "../../../lib/control/model/run.js";
import { pipelineId, pipelineTable } from "../../../lib/control/repositories/pipeline-record.js";
import { activeRuns, runsNamed, runTable } from "../../../lib/control/runs/runs.js";

const STAGES = ["development", "staging", "canary", "production"];
const START = Date.UTC(2026, 0, 5);
const target = { accountId: "111111111111", region: "us-east-1" };

/** What an overview page asks for. */
export const OVERVIEW = [
  "/api/pipelines?limit=200&history=false",
  "/api/approvals",
  "/api/live-releases",
  "/api/runs?active=true",
  "/api/releases?active=true",
];

/** Writes the records of pipelines with four stages and a past. Every tenth pipeline has a run in flight. */
export async function fillWithRuns(control: Control, pipelines: number, runsEach: number): Promise<void> {
  for (let number = 0; number < pipelines; number++) {
    const named = { project: `acme/repository-${number % 10}`, name: `service-${number}` };
    const runs = Array.from({ length: runsEach }, (_, index): Run => {
      const serial = index * pipelines + number;
      const commit = {
        sha: serial.toString(16).padStart(40, "0"),
        message: `Change ${serial}\n\n${"Why. ".repeat(60)}`,
        author: "kim",
      };
      const status =
        number % 10 === 0 && index === runsEach - 1 ? "running" : index % 25 === 3 ? "failed" : "succeeded";
      return {
        ...{ ...named, id: `${serial.toString(36).padStart(8, "0")}-0000`, kind: "pipeline", revision: index + 1 },
        ...{ commit, status, branch: "main", skipWaits: false, usesAws: true, diagnostics: [], superseded: [] },
        cause: { kind: "push", actor: { kind: "webhook", name: "kim" } },
        source: { kind: "commit", repository: named.project, sha: commit.sha },
        stages: STAGES.map((name) => ({ name, status })),
        createdAt: isoTime(START + serial * 60_000),
      };
    });
    for (const run of runs) {
      await runTable(control).create(run.id, run);
      await runsNamed(control, run.project, run.name).create(run.id, run.id);
      if (run.status === "running") await activeRuns(control).create(run.id, { id: run.id, since: START });
    }

    const history = runs
      .filter(({ status }) => status === "succeeded")
      .slice(-HISTORY_LENGTH)
      .map(({ id, revision = 0, commit, createdAt }) => ({ run: id, revision, commit, at: createdAt }))
      .reverse();
    for (const stage of STAGES) {
      const id = stageLane(named, stage);
      await laneTable(control).create(id, { ...emptyLane(id), history, newest: runsEach });
    }
    const stages = STAGES.map((name) => ({ name, target }));
    await pipelineTable(control).create(pipelineId(named), {
      ...named,
      stages,
      revision: runsEach,
      latestRun: runs.at(-1)!.id,
    });
  }
}

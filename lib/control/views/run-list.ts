import type { Control } from "../control.js";
import type { Run } from "../model/run.js";
import { hasEnded, type RunSummary } from "../model/views.js";
import { activeRuns, runsNamed, runTable } from "../runs/runs.js";
import type { Listing, PageRequest } from "./listing.js";
import { summaryOf } from "./runs.js";

type RunFilter = Partial<Pick<Run, "project" | "name" | "status">> & { active?: boolean };
/** An index holds a run's id, and the table of runs the run itself. */
type Entry = string | { id: string } | Run;

/** Newest first, from the narrowest index that the filter allows. */
export function runListing(control: Control, filter: RunFilter): Listing<Entry, RunSummary> {
  const { project, name, status } = filter;
  const active = filter.active || (status !== undefined && !hasEnded(status));
  const matches = (run: Run): boolean =>
    run.project === (project ?? run.project) &&
    run.name === (name ?? run.name) &&
    run.status === (status ?? run.status) &&
    !(active && hasEnded(run.status));
  const named = project !== undefined && name !== undefined ? runsNamed(control, project, name) : undefined;
  const table = active ? activeRuns(control) : (named ?? runTable(control));
  const idOf = (entry: Entry): string => (typeof entry === "string" ? entry : entry.id);
  return {
    read: (page: PageRequest) => table.page({ ...page, descending: true }),
    idOf,
    async show(entry) {
      const run = typeof entry !== "string" && "status" in entry ? entry : await runTable(control).get(idOf(entry));
      return run && matches(run) ? summaryOf(run) : undefined;
    },
  };
}

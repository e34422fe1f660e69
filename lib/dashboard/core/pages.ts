import type { ApprovalView, PipelineView, RunSummary } from "../../control/model/views.js";
import { read } from "./api.js";

const LARGEST_PAGE = 200;

interface Paging {
  after: string | undefined;
  limit: number;
}

/** Every page of a list that is short enough to show whole. */
export async function allPages<Page extends { next: string | null }>(
  readPage: (paging: Paging) => Promise<Page>,
): Promise<Page[]> {
  const pages: Page[] = [];
  let after: string | undefined;
  do {
    const page = await readPage({ after, limit: LARGEST_PAGE });
    pages.push(page);
    after = page.next ?? undefined;
  } while (after !== undefined);
  return pages;
}

/** Loads every pipeline, without its stages' history. */
export async function allPipelines(): Promise<PipelineView[]> {
  return (await allPages((paging) => read("listPipelines", { ...paging, history: false }))).flatMap(
    (page) => page.pipelines,
  );
}

export async function activeRuns(): Promise<RunSummary[]> {
  return (await allPages((paging) => read("listRuns", { ...paging, active: true }))).flatMap((page) => page.runs);
}

export async function pendingApprovals(): Promise<ApprovalView[]> {
  return (await allPages((paging) => read("listApprovals", paging))).flatMap((page) => page.approvals);
}

import { posix } from "node:path";
import { hashOf } from "../../base/hash.js";
import { StepTypes } from "../../plan/plan.js";
import type { SourceTree } from "../../plan/source-tree.js";
import { evaluate, isKnown } from "../../plan/value.js";
import type { Report, Reporter, Span } from "../report.js";
import { quote } from "../wording.js";
import { nodeOf } from "../yaml/conform.js";
import { silent } from "./checks/stage-problems.js";
import type { PipelineModel, Task } from "./model.js";
import { Files, repositoryPath } from "./paths.js";
import type { Prepared } from "./work.js";

// What an artifact or a whole pipeline watches. Paths are those of a `SourceTree`, and may be globs.

const WHOLE_REPOSITORY = "";
const UNKNOWN = "\0";

/** A path in a job's params. */
export interface NamedPath {
  path: string;
  span: Span;
  isTerraformRoot: boolean;
}

/** Reads a `rebuild_when_changed` or a `deploy_when_changed`. */
export async function readWatchList(
  list: string[] | undefined,
  effect: "rebuild" | "deploy",
  files: Files,
  report: Reporter,
): Promise<string[] | undefined> {
  if (!list) return undefined;
  const paths: string[] = [];
  for (const [index, written] of list.entries()) {
    const span = nodeOf(list, index);
    if (written.includes("${{")) {
      report.error(span, "misplaced-expression", `"${effect}_when_changed" cannot hold an expression.`);
      continue;
    }
    const path = repositoryPath(written, span, report);
    if (path === undefined) continue;
    paths.push(path);
    if ((await files.matches(path)).length > 0) continue;
    report.warning(
      span,
      "missing-path",
      `${quote(written)} matches nothing in the repository, so it causes no ${effect}.${await files.suggestion(path)}`,
    );
  }
  return paths;
}

/** The paths that a job reads. Of a path that only a run can complete, the folder that is written out. */
export function pathsNamedBy({ type, params }: Task, { work }: Prepared): NamedPath[] {
  return Object.entries(type?.paths ?? {}).flatMap(([param, kind]) => {
    const [value, span] = [work.params[param], params.get(param)];
    if (!value || !span || kind === "output") return [];
    const isTerraformRoot = work.type === StepTypes.terraform && param === "source";
    // Nobody can tell which modules an unknown root calls.
    if (isTerraformRoot && !isKnown(value)) return [{ path: WHOLE_REPOSITORY, span, isTerraformRoot: false }];
    return [evaluate(value, () => UNKNOWN)].flat().flatMap((written) => {
      if (typeof written !== "string" || written.includes("://")) return [];
      const [known = "", rest] = written.split(UNKNOWN);
      const path = repositoryPath(rest === undefined ? known : posix.dirname(`${known}x`), span, silent);
      return path === undefined ? [] : [{ path, span, isTerraformRoot }];
    });
  });
}

interface Sources {
  /** The pipeline's folder, and its `deploy_when_changed`. */
  own: string[];
  /** For each artifact, its `rebuild_when_changed`. */
  watched: (string[] | undefined)[];
  named: NamedPath[];
}

/** All that a pipeline with `deploy_when_changed` watches. */
export async function watchedByPipeline({ own, watched, named }: Sources, files: Files): Promise<string[]> {
  const roots = named.filter(({ isTerraformRoot }) => isTerraformRoot);
  const modules = await Promise.all(roots.map(({ path }) => files.localModules(path)));
  const paths = [
    ...own,
    ...watched.flatMap((list) => list ?? WHOLE_REPOSITORY),
    ...named.map(({ path }) => path),
    ...modules.flat().map(({ folder }) => folder),
  ];
  return [...new Set(paths)].sort();
}

/** Notes what makes a pipeline with `deploy_when_changed` watch the whole repository. */
export function noteWholeRepository({ artifacts }: PipelineModel, named: NamedPath[], report: Report): void {
  const effect = 'watches the whole repository, so every change deploys in spite of "deploy_when_changed".';
  for (const { name, span, draft } of artifacts) {
    if (!draft.rebuild_when_changed)
      report.note(span, "deploys-always", `The artifact ${quote(name)} has no "rebuild_when_changed", and ${effect}`);
  }
  for (const { path, span } of named)
    if (path === WHOLE_REPOSITORY) report.note(span, "deploys-always", `This parameter ${effect}`);
}

/** An id that is equal in two trees exactly when all that these paths watch is. It reads no file of a pipeline. */
export async function watchedContent(paths: string[], tree: SourceTree): Promise<string> {
  const files = new Files(tree);
  const matches = await Promise.all(paths.map((pattern) => files.matches(pattern)));
  const found = [...new Set(matches.flat())].sort();
  return hashOf(await Promise.all(found.map(async (path) => [path, (await files.contentId(path)) ?? null])));
}

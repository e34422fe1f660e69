import { type Diagnostic, hasErrors, Invalid, problem } from "../../base/errors.js";
import type { Run } from "../../control/model/run.js";
import { launchPipeline, nextRevision, type PipelineRequest, planPipeline } from "../../control/pipelines/launch.js";
import { launchProblems } from "../../control/runs/launch.js";
import { holdsOnNamesakes } from "../../control/views/namesakes.js";
import { inDependencyOrder } from "../../language/pipeline/dependencies.js";
import { readPipeline } from "../../language/pipeline/index.js";
import type { PipelineReading } from "../../language/types.js";
import { localUser } from "../connection/local.js";
import { loadCatalog } from "./catalog.js";
import type { DefinitionFile } from "./definitions.js";
import { asShown } from "./definitions.js";
import type { Preparation, Prepared } from "./prepare.js";

type Read = PipelineReading & { file: DefinitionFile };

function candidates({ definitions: { files, root }, options }: Preparation): DefinitionFile[] {
  const pipelines = files.filter(({ format }) => format === "pipeline");
  if (pipelines.length === 0) {
    const blueprints = files.map(({ shownPath }) => shownPath).join(", ");
    throw new Invalid([
      problem("nothing-found", `${root} has no pipeline. A blueprint runs when you name its file: ${blueprints}`),
    ]);
  }
  const named = pipelines.filter(({ slug }) => options.pipeline === undefined || slug === options.pipeline);
  if (named.length > 0) return named;
  const slugs = pipelines.map(({ slug }) => slug).join(", ");
  throw new Invalid([
    problem(
      "unknown-pipeline",
      `There is no pipeline ${JSON.stringify(options.pipeline)}. The pipelines are: ${slugs}.`,
    ),
  ]);
}

function chosen({ definitions: { single, working }, options }: Preparation, all: Read[]): Read[] {
  const tracking =
    single || options.pipeline !== undefined ? all : all.filter(({ tracks }) => tracks === working.branch);
  if (tracking.length === 0) {
    const others = all.map(({ file, tracks }) => `${file.slug} tracks ${tracks}`).join(", ");
    throw new Invalid([
      problem(
        "untracked-branch",
        `No pipeline tracks the branch ${working.branch}: ${others}. --pipeline runs one whatever it tracks.`,
      ),
    ]);
  }
  const withStage = tracking.filter(
    ({ pipeline }) => pipeline?.footprint.stages.some(({ name }) => name === options.stage) ?? true,
  );
  return withStage.some(({ pipeline }) => pipeline) ? withStage : tracking;
}

export async function preparePipelines(preparation: Preparation): Promise<Prepared> {
  const { cli, control, definitions, options, mocks, preview } = preparation;
  const { working, tree } = definitions;
  const files = candidates(preparation);
  const catalog = await loadCatalog(cli, options.registry ?? [], control);
  const readings = chosen(
    preparation,
    await Promise.all(files.map(async (file) => ({ ...(await readPipeline({ ...file, tree, catalog })), file }))),
  );
  const diagnostics: Diagnostic[] = readings.flatMap(({ file, diagnostics }) =>
    asShown(file, [...file.diagnostics, ...diagnostics]),
  );
  if (hasErrors(diagnostics)) throw new Invalid(diagnostics);

  const request: PipelineRequest = {
    project: working.root,
    // Snapshot before planning, so that content keys describe exactly the files that jobs will get.
    source: preview ? { kind: "none" } : await working.snapshot(),
    commit: working.commit,
    branch: working.branch,
    cause: { kind: "manual", actor: localUser(cli) },
    onlyStage: options.stage,
    mocks,
    preview,
  };
  const plans: Prepared["plans"] = [];
  for (const { pipeline, file } of readings) {
    const { plan, diagnostics: found = [] } = pipeline
      ? await planPipeline(control, pipeline, request, await nextRevision(control, working.root, file.slug))
      : {};
    diagnostics.push(
      ...asShown(file, found),
      ...(plan && !preview ? launchProblems(control, plan, undefined, true) : []),
    );
    for (const hold of plan && !preview ? await holdsOnNamesakes(control, working.root, plan) : [])
      diagnostics.push({ ...problem("held-elsewhere", hold), severity: "warning" });
    if (plan) plans.push({ plan, environment: null });
  }
  if (hasErrors(diagnostics)) throw new Invalid(diagnostics);

  return {
    plans,
    warnings: diagnostics,
    async start() {
      const runs: Run[] = [];
      for (const { reading } of inDependencyOrder(readings.map((reading) => ({ reading, file: reading.file }))))
        if (reading.pipeline) runs.push(await launchPipeline(control, reading.pipeline, request, reading.diagnostics));
      return runs;
    },
  };
}

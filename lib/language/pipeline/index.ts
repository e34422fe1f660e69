import { type Diagnostic, hasErrors } from "../../base/errors.js";
import type { JsonObject } from "../../base/json.js";
import type { StepCatalog } from "../../plan/catalog.js";
import type { SourceTree } from "../../plan/source-tree.js";
import { discover } from "../discover.js";
import { readDocument } from "../document.js";
import type { PipelineReading } from "../types.js";
import { conform, draftToJson, keyOf } from "../yaml/conform.js";
import { openFile } from "../yaml/text.js";
import { checkModel } from "./checks/checks.js";
import { survey } from "./checks/survey.js";
import { readDependencies } from "./dependencies.js";
import { checkHeader, checkVersion, convertArtifactList, pipelineNotifications } from "./header.js";
import { readIamPolicies } from "./iam.js";
import { lowerPipeline } from "./lower.js";
import { readModel } from "./model.js";
import { Files } from "./paths.js";
import { pipelineSchema } from "./schema.js";
import { noteWholeRepository, readWatchList, watchedByPipeline } from "./watch.js";

interface PipelineFile {
  path: string;
  slug: string;
  tree: SourceTree;
  catalog: StepCatalog;
  /** For a file that `tree` does not hold. */
  content?: Uint8Array;
}

const SHARES_REPOSITORY =
  'The repository has several pipelines, and every push deploys this one. With "deploy_when_changed: []", only a push that changes it does.';

/** Guesses the tracked branch of a file that is not valid YAML, so that the failure is reported on that branch. */
function guessTracks(text: string): string {
  return /^[ \t]+tracks:[ \t]*["']?([^\s"'#]+)/m.exec(text)?.[1] ?? "main";
}

/** Reads a pipeline, and reports every problem that can be found without a trigger, for every stage. */
export async function readPipeline({ path, slug, tree, catalog, content }: PipelineFile): Promise<PipelineReading> {
  const report = openFile(path, content ?? (await tree.read(path)) ?? "");
  const folder = /^\.(?:devramps|slipway)\/[^/]+(?=\/[^/]+$)/.exec(path)?.[0];
  const iam = folder ? await readIamPolicies(folder, tree) : { policies: [], diagnostics: [] };
  const allDiagnostics = () => [...report.diagnostics(), ...iam.diagnostics];

  const root = readDocument(report, { forgiving: false });
  if (root) convertArtifactList(root, report);
  const file = root && conform(pipelineSchema, root, "The file", report);
  if (file) checkVersion(file, report);
  const body = file?.pipeline;
  if (!file || !body) return { tracks: guessTracks(report.text), diagnostics: allDiagnostics() };

  const { tracks = "main", pipeline_updates_require_approval: updateApproval = "ALWAYS" } = body;
  checkHeader(file, body, report);
  const notifications = pipelineNotifications(file, body, report);
  const model = readModel(slug, body, catalog, await readDependencies(slug, body, tree, report), report);
  if (!model) return { tracks, diagnostics: allDiagnostics() };
  checkModel(model, report);
  const files = new Files(tree);
  const surveyed = await survey(model, files, report);
  const listed = await readWatchList(body.deploy_when_changed, "deploy", files, report);
  const diagnostics = allDiagnostics();
  if (hasErrors(diagnostics)) return { tracks, diagnostics };

  const watches = listed && (await watchedByPipeline({ ...surveyed, own: [folder ?? path, ...listed] }, files));
  const checked = { model, catalog, files, notifications, watches, survey: surveyed };
  const advice = async (): Promise<Diagnostic[]> => {
    const notes = report.next();
    if (watches) noteWholeRepository(model, surveyed.named, notes);
    else if (folder && (await discover(tree)).filter(({ format }) => format === "pipeline").length > 1)
      notes.note(keyOf(file, "pipeline"), "deploys-always", SHARES_REPOSITORY);
    return notes.diagnostics();
  };

  // Use each type's canonical spelling, so that respelling a type does not count as a change.
  for (const { draft, type } of [...model.steps, ...model.artifacts]) draft.type = type?.type;
  return {
    tracks,
    diagnostics,
    dependsOn: [...model.dependencies.keys()],
    pipeline: {
      slug,
      definition: { updateApproval, file: draftToJson(file) as JsonObject, iamPolicies: iam.policies },
      footprint: checked.survey.footprint,
      advice,
      plan: (context) => lowerPipeline(checked, context, report.next()),
    },
  };
}

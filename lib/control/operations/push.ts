import { type Diagnostic, hasErrors, Invalid, messageOf, NotFound, problem, Refused } from "../../base/errors.js";
import { shortCommit } from "../../base/text.js";
import { NotConnected } from "../../git/errors.js";
import { discover } from "../../language/discover.js";
import { inDependencyOrder } from "../../language/pipeline/dependencies.js";
import { readPipeline } from "../../language/pipeline/index.js";
import { watchedContent } from "../../language/pipeline/watch.js";
import type { Discovered, PipelineReading } from "../../language/types.js";
import type { CustomStepSpec, StepCatalog } from "../../plan/catalog.js";
import { renameAdvice } from "../../plan/resources.js";
import type { SourceTree } from "../../plan/source-tree.js";
import { registerPushedBlueprint } from "../blueprints/blueprints.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import type { Actor } from "../model/event.js";
import type { Push } from "../model/push.js";
import type { Run } from "../model/run.js";
import type { Commit } from "../model/source.js";
import { type PipelineRequest, planPipeline, takeRevision } from "../pipelines/launch.js";
import { storeDefinition } from "../pipelines/pipelines.js";
import { unchangedSkipper } from "../pipelines/unchanged.js";
import { buildPushedRegistries } from "../registries/builds.js";
import { customSteps } from "../registries/registries.js";
import { headOf, isNews, isOlder, leadsTo, noteRewrite, tagOf } from "../repositories/news.js";
import { type PipelineRecord, pipelineId, pipelineTable, trackedBranch } from "../repositories/pipeline-record.js";
import { claimSlug, projectOfPush, rivalForSlug } from "../repositories/repositories.js";
import { launchPlan, recordFailedSynthesis, runIdFor, startExecution } from "../runs/launch.js";
import { runTable } from "../runs/runs.js";
import { newId } from "../store/ids.js";

/** One commit, offered to one pipeline. */
interface Offer extends PipelineRequest {
  id: string;
  commit: Commit;
  forced: boolean;
  /** The tracked branch, set only if the commit is not on it. */
  trackedInstead?: string;
  tree: SourceTree;
  file: Discovered;
  reading: PipelineReading;
}

/** Whether the pipeline accepts the commit. A push must be newer; a manual deploy need only not be older. */
async function acceptsCommit(
  control: Control,
  offer: Offer,
  { accepted, latestRun }: PipelineRecord,
): Promise<boolean> {
  if (accepted === undefined) return true;
  const { project: repository, commit, forced, trackedInstead, branch } = offer;
  const arrival = { repository, commit, forced, branch: trackedInstead ?? branch };
  const held = { sha: accepted.sha, branch: accepted.branch, strict: accepted.forced };
  if (offer.cause.kind !== "push") return !(await isOlder(control, arrival, held));
  // A `deploy` that crashed may have accepted the commit without storing a run, so let a push use that commit.
  return isNews(control, arrival, { ...held, unused: (await runTable(control).get(latestRun)) === undefined });
}

async function slugProblems(control: Control, { project, file }: Offer): Promise<Diagnostic[]> {
  if (!control.accounts.enabled) return [];
  await claimSlug(control, project, file.slug);
  const owner = await rivalForSlug(control, project, file.slug);
  if (owner === undefined) return [];
  return [
    problem("slug-taken", `${owner} already has a pipeline named ${file.slug}. ${renameAdvice(file.slug)}`, file.path),
  ];
}

/** Deploying a side branch's commit keeps the accepted commit, so later pushes are compared with the tracked branch. */
function acceptedAfter({ commit, branch, trackedInstead, forced, cause }: Offer, record: PipelineRecord | undefined) {
  if (trackedInstead !== undefined && record?.accepted) return record.accepted;
  return { sha: commit.sha, branch: trackedInstead ?? branch, forced: forced || cause.kind !== "push" };
}

/** Gives undefined if another run has taken a revision since `record` was read. */
async function startRevision(
  control: Control,
  offer: Offer,
  record: PipelineRecord | undefined,
): Promise<Run | undefined> {
  const { id, project, source, commit, cause, branch, trackedInstead, file, reading } = offer;
  const revision = (record?.revision ?? 0) + (record?.latestRun === id ? 0 : 1);
  const early = [...file.diagnostics, ...reading.diagnostics, ...(await slugProblems(control, offer))];
  const pipeline = hasErrors(early) ? undefined : reading.pipeline;
  const { plan, diagnostics: late = [] } = pipeline ? await planPipeline(control, pipeline, offer, revision) : {};
  const unreviewed = pipeline && plan && (await storeDefinition(control, pipeline.definition));
  const watched = plan?.watches && { paths: plan.watches, content: await watchedContent(plan.watches, offer.tree) };
  const claim = { project, name: file.slug, revision, latestRun: id, accepted: acceptedAfter(offer, record), watched };
  if (!(await takeRevision(control, claim, plan, unreviewed))) return undefined;

  const diagnostics = [...early, ...late];
  const facts = {
    id,
    project,
    source,
    commit,
    cause,
    branch,
    offBranch: trackedInstead === undefined ? undefined : true,
    revision,
  };
  try {
    if (plan === undefined) throw new Invalid([]);
    return await launchPlan(control, { ...facts, plan, diagnostics, unreviewed });
  } catch (error) {
    if (!(error instanceof Invalid)) throw error;
    const all = [...diagnostics, ...error.diagnostics];
    return recordFailedSynthesis(control, { ...facts, diagnostics: all }, { kind: "pipeline", name: file.slug });
  }
}

/** Gives the offer's run, or undefined if the pipeline has already gone past the commit. Safe to repeat. */
async function makeOffer(control: Control, offer: Offer): Promise<Run | undefined> {
  const { id, project, file } = offer;
  const stored = await runTable(control).get(id);
  if (stored) {
    await startExecution(control, stored);
    return stored;
  }
  for (;;) {
    const record = await pipelineTable(control).get(pipelineId({ project, name: file.slug }));
    const interrupted = record?.latestRun === id;
    if (record && !interrupted && !(await acceptsCommit(control, offer, record))) return undefined;
    const run = await startRevision(control, offer, record);
    if (run) return run;
  }
}

async function catalogOf(control: Control, extra: CustomStepSpec[]): Promise<StepCatalog> {
  return { builtIn: control.steps, custom: [...extra, ...(await customSteps(control))] };
}

async function offerPush(
  control: Control,
  push: Push,
  { tree, file, reading }: Pick<Offer, "tree" | "file" | "reading">,
  options: PushOptions,
): Promise<void> {
  const { repository: project, branch, commit, forced } = push;
  // An invalid file may not say which branch it tracks, so also accept the branch that it tracked last.
  const lastTracked = reading.pipeline ? undefined : await trackedBranch(control, project, file.slug);
  if (branch !== reading.tracks && branch !== lastTracked) return;
  await makeOffer(control, {
    id: await runIdFor(control, `push/${push.delivery}/${file.path}`),
    project,
    branch,
    commit,
    forced,
    tree,
    file,
    reading,
    mocks: options.mocks,
    source: { kind: "commit", repository: project, sha: commit.sha },
    cause: { kind: "push", actor: { kind: "webhook", name: push.pusher } },
  });
}

export interface PushOptions {
  /** Steps that were built on this machine, beside those of the registered registries. */
  customSteps?: CustomStepSpec[];
  mocks?: PipelineRequest["mocks"];
  /** Gets the reason when a push starts no run. */
  warn?(message: string): void;
}

/** Offers the push to every registry and file, even after a failure, and returns the errors. */
async function offerToAll(control: Control, push: Push, options: PushOptions): Promise<unknown[]> {
  if (push.forced) await noteRewrite(control, push);
  const tree = await control.source.tree({ kind: "commit", repository: push.repository, sha: push.commit.sha });
  const failures: unknown[] = [];
  const keepGoing = (error: unknown): void => void failures.push(error);
  const files = await discover(tree);
  await buildPushedRegistries(control, push).catch(keepGoing);
  const skips = await unchangedSkipper(control, push, tree);
  const changed: Pick<Offer, "tree" | "file" | "reading">[] = [];
  // A pipeline waits for the revision that this push gives to those it depends on, so it is offered only after them.
  const unsettled = new Set<string>();
  const putOff = (file: Discovered) => (error: unknown) => {
    if (!isPermanent(error)) unsettled.add(file.slug);
    keepGoing(error);
  };
  async function read(file: Discovered): Promise<void> {
    if (await skips(file)) return;
    const catalog = await catalogOf(control, options.customSteps ?? []);
    changed.push({ tree, file, reading: await readPipeline({ ...file, tree, catalog }) });
  }
  for (const file of files) {
    if (file.format === "pipeline") await read(file).catch(putOff(file));
    else if (push.branch === push.defaultBranch)
      await registerPushedBlueprint(control, push, tree, file).catch(keepGoing);
  }
  for (const one of inDependencyOrder(changed)) {
    if (one.reading.dependsOn?.some((slug) => unsettled.has(slug))) unsettled.add(one.file.slug);
    else await offerPush(control, push, one, options).catch(putOff(one.file));
  }
  return failures;
}

/** Whether retrying cannot help. Other errors, such as an outage, a revoked token or a full disk, can be temporary. */
function isPermanent(error: unknown): boolean {
  return [NotFound, Invalid, Refused].some((kind) => error instanceof kind) && !(error instanceof NotConnected);
}

/**
 * Turns a push into runs. Safe to repeat, and throws only where repeating may help: a push that can never be read,
 * such as one whose commit is gone, is dropped so that it holds up no other.
 */
export async function acceptPush(control: Control, push: Push, options: PushOptions = {}): Promise<void> {
  const project = await projectOfPush(control, push);
  const failures = await offerToAll(control, { ...push, repository: project }, options).catch((error: unknown) => [
    error,
  ]);
  for (const error of failures) if (!isPermanent(error)) throw error;
  for (const reason of new Set(failures.map(messageOf))) {
    const summary = `The push of ${push.commit.sha} to ${push.repository} starts nothing: ${reason}`;
    options.warn?.(summary);
    await audit(control, { type: "synthesis_failed", actor: { kind: "webhook", name: push.pusher }, project, summary });
  }
}

/** What a commit that is deployed by hand is labelled with: the tracked branch, the branch asked for, or its hash. */
async function originOf(
  control: Control,
  { repository, tracked, ref, sha }: { repository: string; tracked: string; ref: string; sha: string },
): Promise<Pick<Offer, "branch" | "trackedInstead">> {
  const asked = ref.replace(/^refs\/heads\//, "");
  if (ref === `refs/heads/${tracked}`) return { branch: tracked };
  const head = await headOf(control, { repository, branch: tracked });
  if (head !== undefined && (await leadsTo(control, repository, sha, head))) return { branch: tracked };
  const isBranch = (await headOf(control, { repository, branch: asked })) === sha;
  return { branch: isBranch ? asked : shortCommit({ sha }), trackedInstead: tracked };
}

/**
 * Deploys a commit that no push announced. It is reviewed and promoted like any other.
 * `askedAs` is the name that `ref` was resolved from.
 */
export async function deployCommit(
  control: Control,
  request: { project: string; name: string; ref: string; askedAs?: string; actor: Actor; reason?: string },
): Promise<Run> {
  const { project, name, actor, reason } = request;
  const lastTracked = await trackedBranch(control, project, name);
  // Use the full ref, because git would prefer a tag of the same name.
  const ref = request.ref === lastTracked ? `refs/heads/${lastTracked}` : request.ref;
  const commit = await control.source.commit(project, ref);
  const source = { kind: "commit" as const, repository: project, sha: commit.sha };
  const tree = await control.source.tree(source);
  const file = (await discover(tree)).find(({ format, slug }) => format === "pipeline" && slug === name);
  if (file === undefined) throw new NotFound(`${project} has no pipeline ${name} at ${commit.sha}`);
  const reading = await readPipeline({ ...file, tree, catalog: await catalogOf(control, []) });
  // Operators may deploy anything on the tracked branch, so a side branch's file must not redefine that branch.
  const tracked = lastTracked ?? reading.tracks;
  const origin = await originOf(control, { repository: project, tracked, ref, sha: commit.sha });
  const asked = request.askedAs ?? request.ref;
  const tag = asked === tracked ? undefined : await tagOf(control, project, asked, commit.sha);
  const offer = { id: newId(control), project, ...origin, tag, commit, source, forced: false, tree, file, reading };
  const run = await makeOffer(control, { ...offer, cause: { kind: "manual", actor, reason } });
  if (run) return run;
  throw new Refused(
    `${shortCommit(commit)} is older than what ${name} has accepted. \`slipway rollback ${name} STAGE\` is the way back.`,
  );
}

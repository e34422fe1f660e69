import { posix } from "node:path";
import { hashOf } from "../../base/hash.js";
import { type JsonObject, mapValues } from "../../base/json.js";
import type { Artifact, BundleLocation, ImageLocation } from "../../plan/plan.js";
import { bucketName, bundleBlob, imageUrl, repositoryName, s3Url } from "../../plan/resources.js";
import { display, evaluate, isKnown } from "../../plan/value.js";
import type { PipelineContext } from "../types.js";
import type { ArtifactModel, StageModel } from "./model.js";
import type { Files } from "./paths.js";
import type { Prepared } from "./work.js";

export interface Build {
  slug: string;
  model: ArtifactModel;
  /** Set for a `per_stage` artifact. */
  stage: StageModel | undefined;
  prepared: Prepared;
  watched: string[] | undefined;
}

/** How many characters of a content key go into image tags and object keys. */
const SHOWN_KEY_LENGTH = 32;

/** Two builds with the same key are interchangeable. Changing the key's inputs rebuilds every user's artifacts once. */
async function contentKey(
  { slug, model, stage, prepared, watched }: Build,
  context: PipelineContext,
  files: Files,
): Promise<string> {
  const { work, placement, paths } = prepared;
  const matches = await Promise.all((watched ?? []).map((pattern) => files.matches(pattern)));
  const inputs = new Set([...matches.flat(), ...paths.filter(({ kind }) => kind === "file").map(({ path }) => path)]);
  return hashOf({
    owner: [context.project, slug, model.key],
    place: stage ? [stage.name, stage.settings.target] : context.organization.home,
    type: work.type,
    params: mapValues(work.params, (value) =>
      evaluate(value, (part) => (part.kind === "secret" ? `\0${JSON.stringify(part.ref)}` : null)),
    ),
    machine: [placement.architecture, placement.size, placement.toolchains],
    // Include the commit, because revision numbers restart with a new state folder.
    trigger: watched ? watched.toSorted() : { sha: context.trigger.sha, revision: context.trigger.revision },
    content:
      watched &&
      (await Promise.all([...inputs].sort().map(async (path) => [path, (await files.contentId(path)) ?? null]))),
  });
}

function fileNameOf({ model, prepared: { paths, work } }: Build): string {
  const source = work.params.source_s3_url;
  const path =
    paths.find(({ kind }) => kind === "output")?.path ?? (source && isKnown(source) ? String(display(source)) : "");
  const name = posix.basename(path);
  return /^\.*$/.test(name) ? `${model.key}.zip` : name;
}

export async function artifactOf(build: Build, context: PipelineContext, files: Files): Promise<Artifact> {
  const { slug, model, stage } = build;
  const identity = { id: model.key, contentKey: await contentKey(build, context, files) };
  if (model.type?.role !== "image")
    return { ...identity, kind: "bundle", blob: bundleBlob(identity.contentKey), fileName: fileNameOf(build) };
  const location: ImageLocation = {
    kind: "image",
    ...(stage?.settings.target ?? context.organization.home),
    repository: repositoryName(slug, stage?.name ?? null, model.key),
    tag: identity.contentKey.slice(0, SHOWN_KEY_LENGTH),
  };
  return { ...identity, kind: "image", location };
}

/** The stage's own copy of an artifact. */
export function stageCopy(
  artifact: Artifact,
  slug: string,
  { name, settings: { target } }: StageModel,
): ImageLocation | BundleLocation {
  if (artifact.kind === "image")
    return { ...artifact.location, ...target, repository: repositoryName(slug, name, artifact.id) };
  const key = `${artifact.contentKey.slice(0, SHOWN_KEY_LENGTH)}/${artifact.fileName}`;
  return { kind: "bundle", ...target, bucket: bucketName(target.accountId, slug, name, artifact.id), key };
}

/** What `stage.artifacts.<id>` holds. */
export function propertiesOf(copy: ImageLocation | BundleLocation): JsonObject {
  if (copy.kind === "image") return { image_url: imageUrl(copy), image_tag: copy.tag };
  return { s3_url: s3Url(copy), s3_bucket: copy.bucket, s3_key: copy.key };
}

import { sha256 } from "../base/hash.js";
import type { BundleLocation, ImageLocation, Target } from "./plan.js";

// The names of what `slipway bootstrap` creates and jobs use. Changing one orphans users' resources.

export function normaliseName(name: string): string {
  return name
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .replace(/^-|-$/g, "");
}

/** Cuts an over-long name, and ends it in a hash so that it stays unique. */
export function fitName(name: string, limit: number): string {
  if (name.length <= limit) return name;
  return `${name.slice(0, limit - 7).replace(/-$/, "")}-${sha256(name).slice(0, 6)}`;
}

/** `stage` is null for the CI/CD account's repository. */
export function repositoryName(pipeline: string, stage: string | null, artifactId: string): string {
  return fitName(normaliseName([pipeline, stage ?? "", artifactId].join("-")), 256);
}

export function bucketName(accountId: string, pipeline: string, stage: string, artifactId: string): string {
  return fitName(normaliseName([accountId, pipeline, stage, artifactId].join("-")), 63);
}

/** The dot keeps `a-b` in stage `c` apart from `a` in stage `b-c`. */
export function stageRoleName(pipeline: string, stage: string): string {
  return fitName(`Slipway.${pipeline}.${stage}`, 64);
}

export function importRoleName(pipeline: string): string {
  return fitName(`SlipwayImport.${pipeline}`, 64);
}

export function registryHost({ accountId, region }: Target): string {
  return `${accountId}.dkr.ecr.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
}

export function imageUrl(image: ImageLocation): string {
  return `${registryHost(image)}/${image.repository}:${image.tag}`;
}

export function s3Url(bundle: BundleLocation): string {
  return `s3://${bundle.bucket}/${bundle.key}`;
}

export function bundleBlob(contentKey: string): string {
  return `bundles/${contentKey}`;
}

/** Where a stage's Terraform state lives in the state bucket, unless a step sets `state_key`. */
export function terraformStatePrefix(pipeline: string, stage: string): string {
  return `${pipeline}/${stage}/`;
}

/** For a pipeline whose slug is taken. The slug is in the keys of Terraform's state, so a rename is not always safe. */
export function renameAdvice(pipeline: string): string {
  return (
    "Rename this pipeline's folder only if it has never been deployed. Otherwise a new name starts with no Terraform " +
    `state, unless each Terraform step first sets \`state_key\` to the key that it has under ${pipeline}/.`
  );
}

/** Where jobs' caches lie in the blob store. The bucket has a rule of its own for them. */
export const CACHE_BLOBS = "caches/";

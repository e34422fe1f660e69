import type { Json, JsonObject } from "../base/json.js";
import type { Target } from "../plan/plan.js";
import { terraformStatePrefix } from "../plan/resources.js";
import { BASE_IMAGE_TAG } from "./names.js";

// Statements shared by bootstrapped roles and jobs' session policies, so a session never asks for more than its role.

export function allow(actions: readonly string[], resources: Json[], condition?: JsonObject): JsonObject {
  return { Effect: "Allow", Action: [...actions], Resource: resources, ...(condition && { Condition: condition }) };
}

export function policyDocument(statements: JsonObject[]): JsonObject {
  return { Version: "2012-10-17", Statement: statements };
}

export const PULL_IMAGE = ["ecr:BatchCheckLayerAvailability", "ecr:BatchGetImage", "ecr:GetDownloadUrlForLayer"];
export const PUSH_IMAGE = [
  ...PULL_IMAGE,
  "ecr:CompleteLayerUpload",
  "ecr:DescribeImages",
  "ecr:InitiateLayerUpload",
  "ecr:PutImage",
  "ecr:UploadLayerPart",
];
export const REGISTRY_LOGIN = allow(["ecr:GetAuthorizationToken"], ["*"]);
export const PULL_BASE_IMAGES = allow(PULL_IMAGE, ["*"], {
  StringEquals: { [`aws:ResourceTag/${BASE_IMAGE_TAG}`]: "true" },
});

export function repositoryArn(partition: string, { accountId, region }: Target, repository: string): string {
  return `arn:${partition}:ecr:${region}:${accountId}:repository/${repository}`;
}

/** Escapes IAM's wildcards and variables in a user's text. */
export function verbatim(text: string): string {
  return text.replace(/[*?$]/g, (character) => `\${${character}}`);
}

/** Terraform's use of the state files that the patterns match, with their lock files and rescued copies. */
export function stateAccess(partition: string, bucket: string, patterns: string[]): JsonObject[] {
  const arn = `arn:${partition}:s3:::${bucket}`;
  const objects = patterns.flatMap((pattern) =>
    pattern.endsWith("*") ? [pattern] : [pattern, `${pattern}.tflock`, `${pattern}.errored`],
  );
  return [
    allow(["s3:ListBucket"], [arn]),
    allow(
      ["s3:DeleteObject", "s3:GetObject", "s3:PutObject"],
      objects.map((object) => `${arn}/${object}`),
    ),
  ];
}

export function stageStatePattern(pipeline: string, stage: string): string {
  return `${verbatim(terraformStatePrefix(pipeline, stage))}*`;
}

/** What `terraform_remote_state` needs beside the listing that `stateAccess` gives. It takes no lock. */
export function stateReading(partition: string, bucket: string, patterns: string[]): JsonObject[] {
  const objects = patterns.map((pattern) => `arn:${partition}:s3:::${bucket}/${pattern}`);
  return objects.length > 0 ? [allow(["s3:GetObject"], objects)] : [];
}

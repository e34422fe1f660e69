import type { FunctionConfiguration, Lambda, UpdateFunctionCodeRequest } from "@aws-sdk/client-lambda";
import * as z from "zod";
import { StepOutputs } from "../sdk/outputs.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { connect, denialAdvice, present, unless } from "./support/aws.js";
import { flag, s3Url, text, textLike } from "./support/fields.js";
import { checkAlias, moveAlias } from "./support/lambda-alias.js";
import { parseS3Url } from "./support/s3.js";

const schema = z.object({
  function_name: text.describe("The function's name or ARN."),
  s3_url: s3Url.optional().describe("A zip file, as `s3://bucket/key`."),
  s3_bucket: text.optional().describe("The zip file's bucket, with `s3_key`."),
  s3_key: text.optional().describe("The zip file's key, with `s3_bucket`."),
  image_url: text.optional().describe("A container image."),
  publish: flag.prefault(false).describe("Publishes a version once the update has succeeded."),
  alias: textLike(/^(?!\d+$)[\w-]+$/, "letters, digits, - and _, and not digits alone")
    .optional()
    .describe("An alias to create or move to the new version. Implies `publish`."),
});

type Params = z.output<typeof schema>;

type Outputs = { function_arn: string; version: string; code_sha256: string };

/** `codeSha256` is null until the code is updated, `version` until it is published, and `moved` until the alias is. */
type Update = {
  codeSha256: string | null;
  modifiedAt: string;
  version: string | null;
  moved?: { outputs: Outputs; doubtsLeft: number; progress: string };
};

const POLL_MS = 3_000;
const BUSY = ["ResourceConflictException"];
/** Just after a move, Lambda may still show the old version or its failed provisioning, for this many polls. */
const TOLERATED_DOUBTS = 3;

async function connectLambda(context: StepContext): Promise<Lambda> {
  return connect((await import("@aws-sdk/client-lambda")).Lambda, context, "stage");
}

function codeOf(params: Params): Partial<UpdateFunctionCodeRequest> {
  if (params.image_url) return { ImageUri: params.image_url };
  const { Bucket, Key } = params.s3_url ? parseS3Url(params.s3_url) : { Bucket: params.s3_bucket, Key: params.s3_key };
  return { S3Bucket: Bucket, S3Key: Key };
}

/** The key that encrypts the function's zip. An update that does not name it again takes it off. */
async function sourceKey(lambda: Lambda, FunctionName: string, context: StepContext): Promise<string | undefined> {
  // A role that version 0.1.0 bootstrapped may not ask.
  const found = await unless(["AccessDeniedException"], lambda.getFunction({ FunctionName }));
  if (!found) {
    context.log(
      `Warning: the stage's role may not call lambda:GetFunction, so if ${FunctionName} has a KMS key for its zip, this update removes it. ${denialAdvice(context, "stage")}`,
    );
  }
  return found?.Code?.SourceKMSKeyArn;
}

async function startUpdate(params: Params, context: StepContext): Promise<Update> {
  const lambda = await connectLambda(context);
  const FunctionName = params.function_name;
  const SourceKMSKeyArn = params.image_url ? undefined : await sourceKey(lambda, FunctionName, context);
  context.signal.throwIfAborted();
  const updated = await unless(BUSY, lambda.updateFunctionCode({ ...codeOf(params), FunctionName, SourceKMSKeyArn }));
  context.log(
    updated ? `Updating the code of ${params.function_name}` : "Waiting for another update of the function to end",
  );
  const codeSha256 = updated ? present(updated.CodeSha256, "the code's hash") : null;
  return { codeSha256, modifiedAt: updated?.LastModified ?? "", version: null };
}

function isUnderWay(now: FunctionConfiguration, { codeSha256, modifiedAt }: Update): boolean {
  if (now.LastUpdateStatus === "InProgress" || now.State === "Pending") return true;
  // A stale read shows the old code with no update in progress.
  return (
    now.LastUpdateStatus === "Successful" && now.CodeSha256 !== codeSha256 && (now.LastModified ?? "") < modifiedAt
  );
}

function whyFailed(now: FunctionConfiguration, codeSha256: string): string | undefined {
  if (now.LastUpdateStatus === "Failed") return `${now.LastUpdateStatusReasonCode}: ${now.LastUpdateStatusReason}`;
  if (now.State === "Failed") return `${now.StateReasonCode}: ${now.StateReason}`;
  return now.CodeSha256 === codeSha256 ? undefined : "another update has replaced its code meanwhile";
}

/** Ends the step once the moved alias sends every call to the new version. */
async function followAlias(
  lambda: Lambda,
  { function_name, alias = "" }: Params,
  context: StepContext,
  update: Update,
  moved: NonNullable<Update["moved"]>,
): Promise<BuiltInOutput<Update>> {
  const { fault, progress } = await checkAlias(lambda, function_name, alias, moved.outputs.version);
  if (fault && moved.doubtsLeft === 0) return StepOutputs.failed(fault);
  if (!fault && !progress) return StepOutputs.success(moved.outputs);
  if (progress && progress !== moved.progress) context.log(progress);
  const doubtsLeft = moved.doubtsLeft - (fault ? 1 : 0);
  return StepOutputs.pollAgain({ ...update, moved: { ...moved, doubtsLeft, progress: progress ?? "" } }, POLL_MS);
}

export const lambdaDeploy = defineStep({
  type: "DEVRAMPS:LAMBDA:DEPLOY",
  role: "step",
  summary: "Replaces a function's code with a bundle or an image, and then publishes it and moves an alias if asked.",
  params: schema,
  paramAliases: { bundle_url: "s3_url", image_uri: "image_url" },
  check(given) {
    if (given.has("s3_bucket") !== given.has("s3_key")) return "Give s3_bucket and s3_key together";
    const sources = ["s3_url", "s3_bucket", "image_url"].filter((name) => given.has(name));
    return sources.length === 1 ? undefined : "Give exactly one of s3_url, s3_bucket with s3_key, and image_url";
  },
  outputs: {
    function_arn: "The function, without a version.",
    version: "The published version, or `$LATEST`.",
    code_sha256: "Lambda's hash of the new code.",
  },
  iam: [
    "ecr:BatchGetImage",
    "ecr:GetDownloadUrlForLayer",
    "lambda:CreateAlias",
    "lambda:GetAlias",
    "lambda:GetFunction",
    "lambda:GetFunctionConfiguration",
    "lambda:GetProvisionedConcurrencyConfig",
    "lambda:PublishVersion",
    "lambda:UpdateAlias",
    "lambda:UpdateFunctionCode",
    "s3:GetObject",
  ],
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  typical: { minutes: 0.25, pollSeconds: 3 },
  vendorParams: [],
  async trigger(params, context): Promise<BuiltInOutput<Update>> {
    return StepOutputs.triggered(await startUpdate(params, context));
  },

  async poll(params, context, update: Update) {
    const { codeSha256, version } = update;
    if (codeSha256 === null) return StepOutputs.pollAgain(await startUpdate(params, context), POLL_MS);

    const lambda = await connectLambda(context);
    if (update.moved) return followAlias(lambda, params, context, update, update.moved);
    const FunctionName = params.function_name;
    const now = await lambda.getFunctionConfiguration({ FunctionName, Qualifier: version ?? undefined });
    if (isUnderWay(now, update)) return StepOutputs.pollAgain(update, POLL_MS);
    const failure = whyFailed(now, codeSha256);
    if (failure) {
      const alias = params.alias ? `\nThe alias ${params.alias} was not moved.` : "";
      return StepOutputs.failed(`The update of ${FunctionName} failed: ${failure}${alias}`);
    }

    context.signal.throwIfAborted();
    if (version === null && (params.publish || params.alias)) {
      // Poll the new version too: with SnapStart it stays pending for minutes, and can still fail.
      const published = await unless(BUSY, lambda.publishVersion({ FunctionName, CodeSha256: codeSha256 }));
      if (published) context.log(`Published version ${published.Version}`);
      return StepOutputs.pollAgain({ ...update, version: published?.Version ?? null }, POLL_MS);
    }
    const outputs = {
      function_arn: present(now.FunctionArn, "the function's ARN").split(":").slice(0, 7).join(":"),
      version: version ?? "$LATEST",
      code_sha256: codeSha256,
    };
    if (version === null || !params.alias) return StepOutputs.success(outputs);
    context.log(await moveAlias(lambda, FunctionName, params.alias, version));
    return followAlias(lambda, params, context, update, { outputs, doubtsLeft: TOLERATED_DOUBTS, progress: "" });
  },

  async abort({ alias }, context, { version, moved }: Update) {
    if (moved)
      context.log(`The alias ${alias} stays on version ${version}, and Lambda carries on with provisioning it`);
  },
});

import type { CloudFront } from "@aws-sdk/client-cloudfront";
import * as z from "zod";
import { StepOutputs } from "../sdk/outputs.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { connect, present, unless } from "./support/aws.js";
import { text, textList } from "./support/fields.js";

const schema = z.object({
  distribution_id: text.describe("The distribution."),
  paths: textList
    .prefault(["/*"])
    .describe("The paths to clear. Each may end in `*`, and is URL-encoded where CloudFront needs that."),
});

type Params = z.output<typeof schema>;

/** The id is null while CloudFront has no room for another invalidation. `batch` counts from 0. */
type Invalidation = { id: string | null; batch?: number };

const POLL_MS = 10_000;
/** The most that a distribution may have in progress. CloudFront never has room for a larger request. */
const [MOST_WILDCARDS, MOST_FILES] = [15, 3000];

async function connectCloudFront(context: StepContext): Promise<CloudFront> {
  return connect((await import("@aws-sdk/client-cloudfront")).CloudFront, context, "stage");
}

/**
 * CloudFront wants non-ASCII and unsafe characters encoded, and no others. It cannot match a `~`, encoded or not, so a
 * wildcard stands in from there on.
 */
function invalidationPath(path: string): string {
  return (path.startsWith("/") ? path : `/${path}`)
    .replace(/(~|%7e).*/is, "*")
    .replace(/[^!-~]|["#<>[\\\]^`{|}]|%(?![0-9a-fA-F]{2})/gu, encodeURIComponent);
}

function batchesOf(params: Params): string[][] {
  const batches: string[][] = [];
  let [wildcards, files] = [0, 0];
  for (const path of new Set(params.paths.map(invalidationPath))) {
    const batch = Math.floor(path.endsWith("*") ? wildcards++ / MOST_WILDCARDS : files++ / MOST_FILES);
    batches[batch] ??= [];
    batches[batch].push(path);
  }
  return batches;
}

async function create(params: Params, context: StepContext, batch: number): Promise<Invalidation> {
  const cloudFront = await connectCloudFront(context);
  const paths = batchesOf(params)[batch] ?? [];
  const CallerReference = context.assignment.jobId + (batch > 0 ? `-batch-${batch + 1}` : "");
  const created = await unless(
    ["TooManyInvalidationsInProgress"],
    cloudFront.createInvalidation({
      DistributionId: params.distribution_id,
      // With the same reference, a repeated call returns the first one's invalidation.
      InvalidationBatch: { CallerReference, Paths: { Quantity: paths.length, Items: paths } },
    }),
  );
  const id = created ? present(created.Invalidation?.Id, "the invalidation's id") : null;
  context.log(id ? `Invalidation ${id} clears ${paths.join(", ")}` : "Waiting for other invalidations to complete");
  return { id, batch };
}

export const cloudfrontInvalidate = defineStep({
  type: "DEVRAMPS:CLOUDFRONT:INVALIDATE",
  role: "step",
  summary: "Clears paths from a distribution's caches, and waits until that is complete.",
  params: schema,
  outputs: { invalidation_id: "The invalidation, or the last of several." },
  iam: ["cloudfront:CreateInvalidation", "cloudfront:GetInvalidation"],
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  typical: { minutes: 1, pollSeconds: 10 },
  vendorParams: [],
  async trigger(params, context): Promise<BuiltInOutput<Invalidation>> {
    return StepOutputs.triggered(await create(params, context, 0));
  },

  async poll(params, context, { id, batch = 0 }: Invalidation) {
    if (id === null) return StepOutputs.pollAgain(await create(params, context, batch), POLL_MS);
    const cloudFront = await connectCloudFront(context);
    const answer = await cloudFront.getInvalidation({ DistributionId: params.distribution_id, Id: id });
    if (answer.Invalidation?.Status !== "Completed") return StepOutputs.pollAgain({ id, batch }, POLL_MS);
    if (batch + 1 < batchesOf(params).length)
      return StepOutputs.pollAgain(await create(params, context, batch + 1), POLL_MS);
    return StepOutputs.success({ invalidation_id: id });
  },
});

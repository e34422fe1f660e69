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

/** The id is null while CloudFront has no room for another invalidation. */
type Invalidation = { id: string | null };

const POLL_MS = 10_000;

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

async function create(params: Params, context: StepContext): Promise<Invalidation> {
  const cloudFront = await connectCloudFront(context);
  const paths = [...new Set(params.paths.map(invalidationPath))];
  const created = await unless(
    ["TooManyInvalidationsInProgress"],
    cloudFront.createInvalidation({
      DistributionId: params.distribution_id,
      // With the same reference, a repeated call returns the first one's invalidation.
      InvalidationBatch: { CallerReference: context.assignment.jobId, Paths: { Quantity: paths.length, Items: paths } },
    }),
  );
  const id = created ? present(created.Invalidation?.Id, "the invalidation's id") : null;
  context.log(id ? `Invalidation ${id} clears ${paths.join(", ")}` : "Waiting for other invalidations to complete");
  return { id };
}

export const cloudfrontInvalidate = defineStep({
  type: "DEVRAMPS:CLOUDFRONT:INVALIDATE",
  role: "step",
  summary: "Clears paths from a distribution's caches, and waits until that is complete.",
  params: schema,
  outputs: { invalidation_id: "The invalidation." },
  iam: ["cloudfront:CreateInvalidation", "cloudfront:GetInvalidation"],
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  typical: { minutes: 1, pollSeconds: 10 },
  vendorParams: [],
  async trigger(params, context): Promise<BuiltInOutput<Invalidation>> {
    return StepOutputs.triggered(await create(params, context));
  },

  async poll(params, context, { id }: Invalidation) {
    if (id === null) return StepOutputs.pollAgain(await create(params, context), POLL_MS);
    const cloudFront = await connectCloudFront(context);
    const answer = await cloudFront.getInvalidation({ DistributionId: params.distribution_id, Id: id });
    if (answer.Invalidation?.Status !== "Completed") return StepOutputs.pollAgain({ id }, POLL_MS);
    return StepOutputs.success({ invalidation_id: id });
  },
});

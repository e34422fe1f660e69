import { createReadStream } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import { StepTypes } from "../plan/plan.js";
import { s3Url } from "../plan/resources.js";
import { StepOutputs } from "../sdk/outputs.js";
import { defineStep } from "../step-kit/step.js";
import { unless } from "./support/aws.js";
import { connectS3, uploadObject } from "./support/s3.js";

export const mirrorBundle = defineStep({
  type: StepTypes.mirrorBundle,
  role: "internal",
  summary: "Copies a bundle into the stage's bucket.",
  params: z.object({}),
  outputs: { s3_url: "The stage's copy." },
  iam: ["s3:AbortMultipartUpload", "s3:GetObject", "s3:ListBucket", "s3:PutObject"],
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  vendorParams: [],
  async run(_params, context) {
    const { consumes: [bundle] = [], mirrorsTo: copy } = context.assignment.work;
    if (bundle?.kind !== "bundle" || copy?.kind !== "bundle")
      throw new Error("The plan does not say which bundle to copy");
    const s3 = await connectS3(context, "stage");
    // Check the bucket's owner: its name can be guessed, so a stranger could have created it first.
    const object = { Bucket: copy.bucket, Key: copy.key, ExpectedBucketOwner: copy.accountId };
    if (await unless(["NotFound"], s3.headObject(object))) {
      context.log(`${s3Url(copy)} is there already`);
    } else {
      const file = join(context.scratch, "bundle");
      await context.download(bundle.blob, file);
      const upload = uploadObject(s3, { ...object, Body: createReadStream(file) }, context.signal);
      if (
        !(await unless(
          ["NoSuchBucket"],
          upload.then(() => true),
        ))
      ) {
        const remedy = context.assignment.ownCredentials
          ? "Create it: a run on this machine does not."
          : "Run `slipway bootstrap` to create it.";
        return StepOutputs.failed(`The bucket ${copy.bucket} does not exist. ${remedy}`);
      }
      context.log(`Copied ${bundle.id} to ${s3Url(copy)}`);
    }
    return StepOutputs.success({ s3_url: s3Url(copy) });
  },
});

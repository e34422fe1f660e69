import { join } from "node:path";
import * as z from "zod";
import { StepOutputs } from "../sdk/outputs.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { s3Url, text, textLike } from "./support/fields.js";
import { connectS3, downloadObject, parseS3Url } from "./support/s3.js";

const schema = z.object({
  source_s3_url: s3Url.describe("The object, as `s3://bucket/key`."),
  source_account: textLike(/^\d{12}$/, "an account id of 12 digits")
    .optional()
    .describe("The bucket's owner, written literally. By default the CI/CD account."),
  source_region: text.optional().describe("The bucket's region. By default the CI/CD account's."),
});

type Params = z.output<typeof schema>;

const POLL_MS = 15_000;

async function importBundle(params: Params, context: StepContext): Promise<BuiltInOutput<null>> {
  const { produces } = context.assignment.work;
  if (produces?.kind !== "bundle") throw new Error("The plan does not say where this bundle goes");
  const s3 = await connectS3(context, "import", params.source_region);
  const file = join(context.scratch, "bundle");
  const object = { ...parseS3Url(params.source_s3_url), ExpectedBucketOwner: params.source_account };
  if (!(await downloadObject(s3, object, file, context.signal))) {
    if (context.assignment.phase === "start") context.log(`Waiting for ${params.source_s3_url} to appear`);
    return StepOutputs.pollAgain(null, POLL_MS);
  }
  const { size, sha256 } = await context.upload(file, produces.blob);
  context.log(`Imported ${params.source_s3_url} (${size} bytes, SHA-256 ${sha256})`);
  return StepOutputs.success({ size, sha256 });
}

export const bundleImport = defineStep({
  type: "DEVRAMPS:BUNDLE:IMPORT",
  role: "bundle",
  summary: "Waits for a file that is built elsewhere to appear in S3, and copies it.",
  params: schema,
  outputs: { size: "The file's size in bytes.", sha256: "The file's SHA-256, in hexadecimal." },
  iam: [],
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  vendorParams: ["source_s3_url", "source_account", "source_region", "timeout_minutes"],
  trigger: importBundle,
  poll: importBundle,
});

import * as z from "zod";
import { StepOutputs } from "../sdk/outputs.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { textLike } from "./support/fields.js";
import { copyImage, IMAGE_OUTPUTS, imageIsReady, openDestination, PUSH_ACTIONS } from "./support/images/images.js";
import { Repository } from "./support/images/registry.js";

const ECR_IMAGE =
  /^(\d{12})\.dkr\.ecr\.([a-z0-9-]+)\.amazonaws\.com(?:\.cn)?\/([a-z0-9][a-z0-9._/-]*)(?::(\w[\w.-]*))?(?:@(sha256:[0-9a-f]{64}))?$/;
const POLL_MS = 15_000;

const schema = z.object({
  source_image_url: textLike(
    ECR_IMAGE,
    "an image in ECR: <account>.dkr.ecr.<region>.amazonaws.com/<repository>:<tag>",
  ).describe("`<account>.dkr.ecr.<region>.amazonaws.com/<repository>:<tag>`, with a literal account."),
});

type Params = z.output<typeof schema>;

async function importImage({ source_image_url }: Params, context: StepContext): Promise<BuiltInOutput<null>> {
  const destination = await openDestination(context);
  const existing = await destination.repository.manifest(destination.image.tag);
  if (existing) return imageIsReady(destination.image, existing);

  const [, accountId = "", region = "", name = "", tag = "latest", digest] = ECR_IMAGE.exec(source_image_url) ?? [];
  const repository = await Repository.open(context, "import", { accountId, region, repository: name });
  const manifest = await repository.manifest(digest ?? tag);
  if (manifest) return copyImage(context, { repository, manifest }, destination);
  if (context.assignment.phase === "start") context.log(`Waiting for ${source_image_url} to appear`);
  return StepOutputs.pollAgain(null, POLL_MS);
}

export const dockerImport = defineStep({
  type: "DEVRAMPS:DOCKER:IMPORT",
  role: "image",
  summary: "Waits for an image that is built elsewhere to appear in ECR, and copies it with its digest.",
  params: schema,
  outputs: IMAGE_OUTPUTS,
  iam: PUSH_ACTIONS,
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  vendorParams: ["source_image_url", "timeout_minutes"],
  trigger: importImage,
  poll: importImage,
});

import * as z from "zod";
import { StepTypes } from "../plan/plan.js";
import { imageUrl } from "../plan/resources.js";
import { StepOutputs } from "../sdk/outputs.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { copyImage, IMAGE_OUTPUTS, imageIsReady, PUSH_ACTIONS } from "./support/images/images.js";
import { Repository } from "./support/images/registry.js";

async function mirror(_params: unknown, context: StepContext): Promise<BuiltInOutput<null>> {
  const { consumes: [artifact] = [], mirrorsTo: image } = context.assignment.work;
  if (artifact?.kind !== "image" || image?.kind !== "image")
    throw new Error("The plan does not say which image to copy");
  const repository = await Repository.open(context, "stage", image);
  // A rollback must work even when the CI/CD account no longer has the image.
  const existing = await repository.manifest(image.tag);
  if (existing) {
    context.log(`${imageUrl(image)} is there already`);
    return imageIsReady(image, existing);
  }
  const source = await Repository.open(context, "home", artifact.location);
  const manifest = await source.manifest(artifact.location.tag);
  if (!manifest) {
    return StepOutputs.failed(
      `${imageUrl(artifact.location)} was built but is gone. Look at the repository's lifecycle rules; a change to the artifact's files builds it again.`,
    );
  }
  return copyImage(context, { repository: source, manifest }, { repository, image });
}

export const mirrorImage = defineStep({
  type: StepTypes.mirrorImage,
  role: "internal",
  summary: "Copies an image into the stage's account and region, with its digest.",
  params: z.object({}),
  outputs: IMAGE_OUTPUTS,
  iam: PUSH_ACTIONS,
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  vendorParams: [],
  trigger: mirror,
  poll: mirror,
});

import * as z from "zod";
import { UserError } from "../../../base/errors.js";
import type { ImageLocation } from "../../../plan/plan.js";
import { imageUrl } from "../../../plan/resources.js";
import { StepOutputs, type SuccessOutput } from "../../../sdk/outputs.js";
import type { BuiltInOutput, StepContext } from "../../../step-kit/step.js";
import { inParallel, startShift } from "../shift.js";
import { type Manifest, Repository } from "./registry.js";

export const IMAGE_OUTPUTS = {
  image_url: "The image.",
  image_tag: "Its tag.",
  image_digest: "The digest of its manifest.",
};

export const PUSH_ACTIONS = [
  "ecr:BatchCheckLayerAvailability",
  "ecr:BatchGetImage",
  "ecr:CompleteLayerUpload",
  "ecr:GetAuthorizationToken",
  "ecr:GetDownloadUrlForLayer",
  "ecr:InitiateLayerUpload",
  "ecr:PutImage",
  "ecr:UploadLayerPart",
];

const LAYERS_AT_ONCE = 4;

const descriptor = z.object({
  digest: z.string().regex(/^sha(256|512):[0-9a-f]+$/),
  size: z.number(),
  /** Set for a foreign layer, which no registry holds. */
  urls: z.array(z.string()).optional(),
});

const manifestContent = z.object({
  manifests: z.array(descriptor).default([]),
  config: descriptor.optional(),
  layers: z.array(descriptor).default([]),
});

export function imageIsReady(image: ImageLocation, { digest }: Manifest): SuccessOutput {
  return StepOutputs.success({ image_url: imageUrl(image), image_tag: image.tag, image_digest: digest });
}

/** Where a build or import puts its image: in the stage's account with `per_stage`, else in the CI/CD account. */
export async function openDestination(context: StepContext): Promise<{ image: ImageLocation; repository: Repository }> {
  const { work, target } = context.assignment;
  if (work.produces?.kind !== "image") throw new Error("The plan does not say where this image goes");
  const image = work.produces.location;
  return { image, repository: await Repository.open(context, target ? "stage" : "home", image) };
}

/**
 * Copies an image, or an index with all its images. Each manifest follows what it refers to, so the tag appears only
 * once all is there. A copy that outlasts its call asks for another, which skips what has arrived.
 */
export async function copyImage(
  context: StepContext,
  from: { repository: Repository; manifest: Manifest },
  to: { repository: Repository; image: ImageLocation },
): Promise<BuiltInOutput<null>> {
  const shiftIsOver = startShift();
  const copy = async (manifest: Manifest, reference: string): Promise<boolean> => {
    if ((await to.repository.manifest(reference))?.digest === manifest.digest) return true;
    const { manifests, config, layers } = manifestContent.parse(JSON.parse(manifest.bytes.toString()));
    for (const { digest } of manifests) {
      const child = await from.repository.manifest(digest);
      if (!child) throw new UserError(`${from.repository.address} lacks ${digest}, which is part of the image`);
      if (!(await copy(child, digest))) return false;
    }
    const blobs = [...(config ? [config] : []), ...layers].filter((blob) => !blob.urls?.length);
    let complete = true;
    await inParallel([...new Map(blobs.map((blob) => [blob.digest, blob])).values()], LAYERS_AT_ONCE, async (blob) => {
      if (shiftIsOver()) complete = false;
      else await to.repository.copyBlob(from.repository, blob);
    });
    if (complete) await to.repository.putManifest(reference, manifest);
    return complete;
  };
  if (!(await copy(from.manifest, to.image.tag))) return StepOutputs.pollAgain(null, 0);
  context.log(`${imageUrl(to.image)} is ${from.manifest.digest}`);
  return imageIsReady(to.image, from.manifest);
}

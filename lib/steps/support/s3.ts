import { createWriteStream } from "node:fs";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { GetObjectCommandInput, PutObjectCommandInput, S3 } from "@aws-sdk/client-s3";
import { UserError } from "../../base/errors.js";
import type { AwsRole } from "../../step-kit/protocol.js";
import type { StepContext } from "../../step-kit/step.js";
import { connect, unless } from "./aws.js";

/** An endpoint of the user's own, such as an emulator's, has no host name for each bucket. */
export function usesPathStyle(): boolean {
  return Boolean(process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL);
}

export async function connectS3(context: StepContext, role: AwsRole, region?: string): Promise<S3> {
  const { S3 } = await import("@aws-sdk/client-s3");
  return connect(S3, context, role, {
    forcePathStyle: usesPathStyle(),
    followRegionRedirects: true,
    ...(region && { region }),
  });
}

export function parseS3Url(url: string): { Bucket: string; Key: string } {
  const [Bucket = "", ...key] = url.slice("s3://".length).split("/");
  return { Bucket, Key: key.join("/") };
}

/** Downloads an object, or returns false if it does not exist. */
export async function downloadObject(
  s3: S3,
  object: GetObjectCommandInput,
  file: string,
  signal: AbortSignal,
): Promise<boolean> {
  const found = await unless(["NoSuchKey"], s3.getObject(object, { abortSignal: signal }));
  if (found) await pipeline(found.Body as Readable, createWriteStream(file), { signal });
  return found !== undefined;
}

/** Uploads a large body in parts. An aborted upload leaves no parts behind. */
export async function uploadObject(s3: S3, object: PutObjectCommandInput, signal: AbortSignal): Promise<void> {
  const { Upload } = await import("@aws-sdk/lib-storage");
  signal.throwIfAborted();
  const upload = new Upload({ client: s3, params: object });
  const abort = () => void upload.abort();
  signal.addEventListener("abort", abort);
  try {
    await upload.done();
  } catch (error) {
    // S3 names one missing action at a time, and the second only once a file is large enough to go in parts.
    if (!(error instanceof UserError && /\bkms:/.test(error.message))) throw error;
    throw new UserError(
      `${error.message}\nThe bucket ${object.Bucket} uses a KMS key. Uploads need both kms:GenerateDataKey and kms:Decrypt on that key.`,
    );
  } finally {
    signal.removeEventListener("abort", abort);
  }
}

import { createReadStream } from "node:fs";
import { join, posix } from "node:path";
import type { S3 } from "@aws-sdk/client-s3";
import { lookup } from "mrmime";
import * as z from "zod";
import { UserError } from "../base/errors.js";
import { StepOutputs } from "../sdk/outputs.js";
import type { BuiltInOutput, StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { flag, s3Url, text, textOrEmpty } from "./support/fields.js";
import { connectS3, downloadObject, parseS3Url, uploadObject } from "./support/s3.js";
import { inParallel, startShift } from "./support/shift.js";
import { withZip, type ZippedFile } from "./support/zip.js";

const schema = z.object({
  source_s3_url: s3Url.describe("The bundle, usually an artifact's `s3_url`."),
  bucket: text.describe("The bucket to publish to."),
  prefix: textOrEmpty.prefault("").describe("The folder in the bucket."),
  extract: flag.prefault(true).describe("Unpacks the zip file. With `false` the bundle is uploaded as one file."),
  source_path: text.optional().describe("Publishes only this folder of the zip file, without the folder's name."),
  delete: flag.prefault(false).describe("Afterwards deletes the objects under `prefix` that the bundle does not have."),
  cache_control: text.optional().describe("The `Cache-Control` header of every file."),
  html_cache_control: text.optional().describe("The `Cache-Control` header of HTML files, where it differs."),
});

type Params = z.output<typeof schema>;

/** How many files, in the order of their upload, are in the bucket. */
type Progress = { uploaded: number };

const AT_ONCE = 16;
const BATCH = 500;
/** The web's types that `mrmime` leaves out. */
const MORE_TYPES = new Map([
  [".ico", "image/x-icon"],
  [".eot", "application/vnd.ms-fontobject"],
]);

function isHtml({ path }: ZippedFile): boolean {
  return /\.html?$/i.test(path);
}

function contentType(path: string): string {
  const extension = posix.extname(path).toLowerCase();
  const type = MORE_TYPES.get(extension) ?? lookup(extension) ?? "application/octet-stream";
  return type.startsWith("text/") ? `${type}; charset=utf-8` : type;
}

/** Adds a trailing slash, except to the root, so that the prefix `site` never matches `site-old`. */
function asFolder(path: string): string {
  return posix.join("/", path, "/").slice(1);
}

function select(entries: ZippedFile[], params: Params): ZippedFile[] {
  const folder = asFolder(params.source_path ?? "");
  const files = entries.filter(({ path }) => path.startsWith(folder));
  if (files.length === 0) {
    const top = [...new Set(entries.map(({ path }) => path.replace(/\/.*/s, "/")))].slice(0, 20).join(", ");
    throw new UserError(`${params.source_s3_url} has no files${folder && ` under ${folder}. It has: ${top}`}`);
  }
  const link = files.find((file) => file.isLink);
  if (link)
    throw new UserError(`${link.path} in the bundle is a symbolic link, which S3 cannot serve. Zip without -y.`);
  return files.map((file) => ({ ...file, path: file.path.slice(folder.length) }));
}

async function deleteOthers(s3: S3, params: Params, keep: Set<string>, context: StepContext): Promise<void> {
  const Bucket = params.bucket;
  let deleted = 0;
  let ContinuationToken: string | undefined;
  do {
    const page = await s3.listObjectsV2({ Bucket, Prefix: asFolder(params.prefix), ContinuationToken });
    ContinuationToken = page.NextContinuationToken;
    const Objects = (page.Contents ?? []).flatMap(({ Key }) => (Key && !keep.has(Key) ? [{ Key }] : []));
    if (Objects.length === 0) continue;
    context.signal.throwIfAborted();
    const { Errors = [] } = await s3.deleteObjects({ Bucket, Delete: { Objects, Quiet: true } });
    const [first] = Errors;
    if (first) {
      throw new UserError(
        `The files are published, but S3 did not delete ${Errors.length} of the old ones, such as ${first.Key}: ${first.Code}: ${first.Message}`,
      );
    }
    deleted += Objects.length;
  } while (ContinuationToken);
  context.log(`Old files deleted: ${deleted}`);
}

async function publish(params: Params, context: StepContext, { uploaded }: Progress): Promise<BuiltInOutput<Progress>> {
  const shiftIsOver = startShift();
  const s3 = await connectS3(context, "stage");
  const source = parseS3Url(params.source_s3_url);
  const bundle = join(context.scratch, "bundle");
  if (!(await downloadObject(s3, source, bundle, context.signal))) {
    return StepOutputs.failed(`There is no object ${params.source_s3_url}`);
  }
  const keyOf = (file: ZippedFile) => asFolder(params.prefix) + file.path;
  const upload = async (file: ZippedFile) => {
    const CacheControl = (isHtml(file) ? params.html_cache_control : undefined) ?? params.cache_control;
    const headers = { ContentType: contentType(file.path), CacheControl };
    await uploadObject(
      s3,
      { Bucket: params.bucket, Key: keyOf(file), Body: await file.open(), ...headers },
      context.signal,
    );
  };

  const publishFiles = async (files: ZippedFile[]): Promise<BuiltInOutput<Progress>> => {
    // Pages go last, so that no visitor gets one whose scripts and styles are still on their way.
    const ordered = files.toSorted((a, b) => Number(isHtml(a)) - Number(isHtml(b)));
    for (let done = uploaded; done < ordered.length; done += BATCH) {
      if (done > uploaded && shiftIsOver()) return StepOutputs.pollAgain({ uploaded: done }, 0);
      const batch = ordered.slice(done, done + BATCH);
      await inParallel(
        batch.filter((file) => !isHtml(file)),
        AT_ONCE,
        upload,
      );
      await inParallel(batch.filter(isHtml), AT_ONCE, upload);
      context.log(
        `Uploaded ${done + batch.length} of ${files.length} to s3://${params.bucket}/${asFolder(params.prefix)}`,
      );
    }
    if (params.delete) {
      const keep = new Set(files.map(keyOf));
      if (source.Bucket === params.bucket) keep.add(source.Key);
      await deleteOthers(s3, params, keep, context);
    }
    return StepOutputs.success({ bucket: params.bucket, prefix: params.prefix, file_count: files.length });
  };

  if (params.extract) return withZip(bundle, params.source_s3_url, (entries) => publishFiles(select(entries, params)));
  return publishFiles([
    { path: posix.basename(source.Key), isLink: false, open: async () => createReadStream(bundle) },
  ]);
}

export const s3Upload = defineStep({
  type: "DEVRAMPS:S3:UPLOAD",
  role: "step",
  summary: "Publishes a bundle's files to a bucket with their content types, HTML last.",
  params: schema,
  paramAliases: {
    s3_url: "source_s3_url",
    bundle_url: "source_s3_url",
    bucket_name: "bucket",
    target_bucket: "bucket",
    destination_bucket: "bucket",
  },
  outputs: { bucket: "The bucket.", prefix: "The prefix, as given.", file_count: "How many files were published." },
  iam: ["s3:AbortMultipartUpload", "s3:DeleteObject", "s3:GetObject", "s3:ListBucket", "s3:PutObject"],
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  vendorParams: [],
  trigger: (params, context) => publish(params, context, { uploaded: 0 }),
  poll: publish,
});

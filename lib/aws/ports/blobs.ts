import type { Readable } from "node:stream";
import {
  DeleteObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  S3Client,
  type S3ClientConfig,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { NotFound } from "../../base/errors.js";
import type { Blobs } from "../../control/ports.js";
import { required, tolerate } from "../client.js";

const ACCESS_SECONDS = 900;
/** The most that one listing returns and one deletion takes. */
const PAGE = 1000;

export function s3Blobs(config: S3ClientConfig, bucket: string): Blobs {
  const client = new S3Client(config);
  // By default a signed upload link carries the checksum of an empty body, and S3 refuses any other.
  const signer = new S3Client({ ...config, requestChecksumCalculation: "WHEN_REQUIRED" });
  const object = (key: string) => ({ Bucket: bucket, Key: key });

  async function body(key: string) {
    const found = await tolerate(client.send(new GetObjectCommand(object(key))), "NoSuchKey");
    return found && required(found.Body, "an object's body");
  }

  async function* pages(prefix: string, after?: string, limit = Number.POSITIVE_INFINITY): AsyncGenerator<string[]> {
    let token: string | undefined;
    for (let left = limit; left > 0; ) {
      const page = await client.send(
        new ListObjectsV2Command({
          Bucket: bucket,
          Prefix: prefix,
          StartAfter: after || undefined,
          ContinuationToken: token,
          MaxKeys: Math.min(left, PAGE),
        }),
      );
      const keys = (page.Contents ?? []).map((entry) => required(entry.Key, "an object's key"));
      if (keys.length > 0) yield keys;
      left -= keys.length;
      token = page.NextContinuationToken;
      if (token === undefined) return;
    }
  }

  return {
    async put(key, content) {
      const params = { ...object(key), Body: content };
      if (content instanceof Uint8Array) await client.send(new PutObjectCommand(params));
      else await new Upload({ client, params }).done();
    },

    async get(key) {
      return (await body(key))?.transformToByteArray();
    },

    async open(key) {
      const stream = await body(key);
      if (stream === undefined) throw new NotFound(`The stored file ${key} is gone`);
      return stream as Readable;
    },

    async size(key) {
      return (await tolerate(client.send(new HeadObjectCommand(object(key))), "NotFound"))?.ContentLength;
    },

    async list(prefix, { after, limit } = {}) {
      const keys: string[] = [];
      for await (const page of pages(prefix, after, limit)) keys.push(...page);
      return keys;
    },

    async delete(keyOrPrefix) {
      if (!keyOrPrefix.endsWith("/")) {
        await client.send(new DeleteObjectCommand(object(keyOrPrefix)));
        return;
      }
      for await (const keys of pages(keyOrPrefix)) {
        const { Errors: [failure] = [] } = await client.send(
          new DeleteObjectsCommand({ Bucket: bucket, Delete: { Objects: keys.map((Key) => ({ Key })), Quiet: true } }),
        );
        if (failure) throw new Error(`Could not delete ${failure.Key}: ${failure.Message}`);
      }
    },

    async access(key, mode) {
      const options = { expiresIn: ACCESS_SECONDS };
      const url =
        mode === "read"
          ? await getSignedUrl(signer, new GetObjectCommand(object(key)), options)
          : await getSignedUrl(signer, new PutObjectCommand(object(key)), options);
      return { kind: "url", url, headers: {} };
    },
  };
}

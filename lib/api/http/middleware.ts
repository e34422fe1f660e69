import type { MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import { TooLarge } from "../errors.js";

const MIB = 1024 * 1024;
/** Lambda's limit is 6 MiB, headers included. */
const MAX_RESULT_BYTES = 6 * MIB - 16 * 1024;

export function securityHeaders({ https, blobOrigins }: { https: boolean; blobOrigins: string[] }): MiddlewareHandler {
  const policy = [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self' data:",
    ["connect-src 'self'", ...blobOrigins].join(" "),
    "base-uri 'none'",
    "form-action 'self'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ];
  const headers = {
    "content-security-policy": policy.join("; "),
    "cache-control": "no-store",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    ...(https && { "strict-transport-security": "max-age=31536000" }),
  };
  return async (context, next) => {
    await next();
    for (const [name, value] of Object.entries(headers))
      if (!context.res.headers.has(name)) context.header(name, value);
  };
}

/** Refuses a large body by its `Content-Length`, or else as soon as too many bytes have arrived. */
export function limitBody(maxSize: number): MiddlewareHandler {
  const size = maxSize >= MIB ? `${maxSize / MIB} MiB` : `${maxSize / 1024} KiB`;
  return bodyLimit({
    maxSize,
    onError() {
      throw new TooLarge(`A request's body may have at most ${size} here.`);
    },
  });
}

/** Explains that a response is too large for Lambda. API Gateway would say only "Internal Server Error". */
export const withinLambdaResult: MiddlewareHandler = async (context, next) => {
  await next();
  if (Number(context.res.headers.get("content-length") ?? Number.NaN) < MAX_RESULT_BYTES / 2) return;
  const body = Buffer.from(await context.res.arrayBuffer());
  const compressed = context.res.headers.has("content-encoding");
  const size = compressed ? (body.length * 4) / 3 : Buffer.byteLength(JSON.stringify(body.toString()));
  if (size <= MAX_RESULT_BYTES) {
    context.res = new Response(body, context.res);
    return;
  }
  context.res = undefined;
  const advice = compressed ? "" : " Ask for it with Accept-Encoding: gzip.";
  throw new TooLarge(`The answer is larger than the 6 MB that a Lambda function can return.${advice}`);
};

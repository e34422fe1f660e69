import { Readable } from "node:stream";
import type { ReadableStream as WebStream } from "node:stream/web";
import { type Context, Hono } from "hono";
import type { z } from "zod";
import { Invalid, NotFound, UserError } from "../base/errors.js";
import type { Blobs } from "../control/ports.js";
import { type BlobAccess, MAX_FILE_BYTES, MAX_LOG_CHUNK, type Pass, type RunnerService } from "../step-kit/protocol.js";
import { PROOF_HEADER, passHeaders, Requests, RUNNER_ROOT } from "../step-kit/wire.js";
import { errorResponse, TooLarge } from "./errors.js";
import { limitBody } from "./http/middleware.js";

/** Room for the reports of some thousands of steps. */
const MAX_JSON_BYTES = 2 * 1024 * 1024;

function parse<Schema extends z.ZodType>(schema: Schema, given: unknown): z.output<Schema> {
  const parsed = schema.safeParse(given);
  if (parsed.success) return parsed.data;
  throw new Invalid(parsed.error.issues.map(({ path, message }) => `${path.join(".")}: ${message}`).join("; "));
}

function passOf({ req }: Context): Pass {
  return parse(Requests.pass, { ticket: req.header("x-slipway-ticket"), key: req.header("x-slipway-key") });
}

async function bodyOf<Schema extends z.ZodType>({ req }: Context, schema: Schema): Promise<z.output<Schema>> {
  const text = await req.text();
  try {
    return parse(schema, JSON.parse(text));
  } catch (error) {
    // The parser's message quotes the body, which may hold a secret.
    throw error instanceof Invalid ? error : new Invalid("The body is not valid JSON, or is nested too deeply.");
  }
}

/** The runner protocol over HTTP. A request's authority is the pass in its headers, and at a claim the proof. */
export function runnerRoutes(service: RunnerService, blobs: Blobs): Hono {
  const app = new Hono();
  const method = (name: keyof RunnerService, handle: (pass: Pass, context: Context) => Promise<unknown>): void => {
    const maxSize = name === "appendLog" ? MAX_LOG_CHUNK : MAX_JSON_BYTES;
    app.post(`${RUNNER_ROOT}/${name}`, limitBody(maxSize), async (context) =>
      Response.json((await handle(passOf(context), context)) ?? {}, { headers: { "cache-control": "no-store" } }),
    );
  };

  method("claim", (pass, { req }) => service.claim(pass, req.header(PROOF_HEADER)));
  method("secrets", (pass) => service.secrets(pass));
  method("checkout", (pass) => service.checkout(pass));
  method("warn", async (pass, context) => service.warn(pass, (await bodyOf(context, Requests.warn)).message));
  method("next", (pass) => service.next(pass));
  method("beginChange", (pass) => service.beginChange(pass));
  method("heartbeat", async (pass, context) =>
    service.heartbeat(pass, (await bodyOf(context, Requests.heartbeat)).steps),
  );
  method("finish", async (pass, context) => service.finish(pass, await bodyOf(context, Requests.finish)));
  method("credentials", async (pass, context) => {
    return service.credentials(pass, (await bodyOf(context, Requests.credentials)).role);
  });
  method("appendLog", async (pass, { req }) => {
    const { sequence } = parse(Requests.appendLog, req.query());
    return service.appendLog(pass, sequence, new Uint8Array(await req.arrayBuffer()));
  });
  method("blob", async (pass, context): Promise<BlobAccess> => {
    const { key, mode } = await bodyOf(context, Requests.blob);
    const access = await service.blob(pass, key, mode);
    if (access.kind === "url") return access;
    // The URL is relative, because only the runner knows the address at which it reaches this server.
    return { kind: "url", url: `${RUNNER_ROOT}/content?${new URLSearchParams({ key })}`, headers: passHeaders(pass) };
  });

  const permitted = async (context: Context, mode: "read" | "write"): Promise<string> => {
    const { key } = parse(Requests.blob, { key: context.req.query("key"), mode });
    await service.blob(passOf(context), key, mode);
    return key;
  };
  app.get(`${RUNNER_ROOT}/content`, async (context) => {
    const key = await permitted(context, "read");
    const size = await blobs.size(key);
    if (size === undefined) throw new NotFound(`The stored file ${key} is gone.`);
    const headers = { "content-type": "application/octet-stream", "content-length": `${size}` };
    return new Response(toWebStream(await blobs.open(key)), { headers });
  });
  app.put(`${RUNNER_ROOT}/content`, async (context) => {
    const key = await permitted(context, "write");
    const { size } = parse(Requests.upload, { size: context.req.header("content-length") });
    if (size > MAX_FILE_BYTES) throw new TooLarge(`A stored file may have at most ${MAX_FILE_BYTES} bytes.`);
    await blobs.put(
      key,
      Readable.from(ofExactSize(size, context.req.raw.body as WebStream<Uint8Array> | null), { objectMode: false }),
    );
    return context.body(null, 204);
  });

  app.onError((error) => {
    if (!(error instanceof UserError)) console.error(error);
    return errorResponse(error);
  });
  return app;
}

/** Reads only as fast as the client does. `Readable.toWeb` counts chunks, not bytes, and would buffer a gigabyte. */
function toWebStream(source: Readable): ReadableStream<Uint8Array> {
  const chunks: AsyncIterator<Uint8Array> = source[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const next = await chunks.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
    cancel: () => void source.destroy(),
  });
}

/** Throws unless the body has exactly `size` bytes, so that a truncated upload is never stored. */
async function* ofExactSize(size: number, body: WebStream<Uint8Array> | null): AsyncGenerator<Uint8Array> {
  let received = 0;
  for await (const chunk of body ?? []) {
    received += chunk.length;
    if (received > size) break;
    yield chunk;
  }
  if (received !== size) throw new Invalid(`The body does not have the ${size} bytes that Content-Length gives.`);
}

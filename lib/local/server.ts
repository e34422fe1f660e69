import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { createAdaptorServer } from "@hono/node-server";
import { Hono } from "hono";
import { agentApp } from "../api/agent-routes.js";
import { createApp } from "../api/app.js";
import { limitBody } from "../api/http/middleware.js";
import { runnerRoutes } from "../api/runner-routes.js";
import { codeOf, Invalid, NotFound } from "../base/errors.js";
import { randomKey } from "../base/hash.js";
import { ensureRole } from "../control/access/users.js";
import type { Control } from "../control/control.js";
import { buildTable } from "../control/jobs/builds.js";
import { runnerService } from "../control/jobs/runner-service.js";
import { storeFile } from "../control/releases/files.js";
import { BlobKeys, TableKeys } from "../control/store/keys.js";
import { Table } from "../control/store/table.js";
import { allowList, GITHUB_WEBHOOK_PATH, MAX_WEBHOOK_BYTES, receiveWebhook } from "../integrations/github/webhook.js";
import { INTEGRATIONS } from "../integrations/index.js";
import type { PushQueue } from "./push-queue.js";

export interface ServerOptions {
  port: number;
  user: string;
  repositories: string[];
  webhookSecret: string | undefined;
  pushes: PushQueue;
  onError(error: unknown): void;
}

const LOOPBACK = "127.0.0.1";

function webhookApp({ repositories, webhookSecret: secret, pushes }: ServerOptions): Hono {
  return new Hono().post(GITHUB_WEBHOOK_PATH, limitBody(MAX_WEBHOOK_BYTES), async ({ req }) => {
    const request = { headers: req.header(), body: new Uint8Array(await req.arrayBuffer()) };
    const { status, message } = await receiveWebhook(request, {
      secret,
      allows: allowList(repositories),
      enqueue: (push) => pushes.enqueue(push),
    });
    return Response.json({ message }, { status });
  });
}

/** The local stand-in for a presigned URL: whoever knows a blob's key may write that blob, once. */
function uploadApp(control: Control): Hono {
  return new Hono().put("/uploads/:upload{[0-9a-f]{48}}", async ({ req }) => {
    const blob = BlobKeys.upload(req.param("upload"));
    const open = (await buildTable(control).get(blob)) !== undefined && (await control.blobs.size(blob)) === undefined;
    if (!open) throw new NotFound("This upload address is unknown, or has been used");
    await storeFile(control, blob, "The file", req.raw.body ?? new Blob([]).stream());
    return Response.json({});
  });
}

/** The token is kept between starts, so that open tabs and links keep working. */
async function signInToken(control: Control): Promise<string> {
  const tokens = new Table<string>(control, TableKeys.server);
  await tokens.create("token", await control.secrets.seal(randomKey()));
  return control.secrets.unseal((await tokens.get("token")) ?? "");
}

/** Converts the adapter's request to a standard one, which the body limit can copy when no length is stated. */
function standardRequest(request: Request): Request {
  const { url, method, headers } = request;
  const hasBody = headers.has("content-length") || headers.has("transfer-encoding");
  return new Request(url, { method, headers, body: hasBody ? request.body : null, duplex: "half" });
}

/** Serves the webhooks, the API and the dashboard on loopback. */
export async function startServer(
  control: Control,
  options: ServerOptions,
): Promise<{ url: string; token: string; close(): void }> {
  const { port, user, onError } = options;
  const token = await signInToken(control);
  await ensureRole(control, user, "admin");
  const mounts = [
    webhookApp(options),
    ...INTEGRATIONS.flatMap(({ local }) => local?.routes?.(control) ?? []),
    runnerRoutes(runnerService(control), control.blobs),
    agentApp(control),
    uploadApp(control),
  ];
  const app = createApp({ control, signIn: { kind: "local", token, user }, mounts, onError });
  // A large upload may take longer than Node's default of five minutes.
  const server = createAdaptorServer({
    fetch: (request) => app.fetch(standardRequest(request)),
    overrideGlobalObjects: false,
    serverOptions: { requestTimeout: 0 },
  }) as Server;
  await new Promise<void>((resolve, reject) => server.once("error", reject).listen(port, LOOPBACK, resolve)).catch(
    (error: unknown) => {
      const code = codeOf(error);
      throw code
        ? new Invalid(`Cannot listen on port ${port} (${code}). Choose another with --port, or 0 for any free one.`)
        : error;
    },
  );
  return {
    token,
    url: `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}

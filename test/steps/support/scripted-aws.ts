import { Hono } from "hono";
import { expect, onTestFinished, vi } from "vitest";
import { findStep } from "../../../lib/steps/index.js";
import { serveOnLoopback } from "../../support/loopback-server.js";
import { STAGE } from "./step-run.js";

/** JSON, XML as text, or a whole response. */
type Reply = object | string | Response;
type Replier = Reply | ((input: any, url: URL) => Reply | Promise<Reply>);

export interface AwsCall {
  action: string;
  input: any;
  url: URL;
  headers: Headers;
}

/** The IAM action behind each request of the services that do not name it in a header. */
const ROUTES: [RegExp, string][] = [
  [/^lambda PUT .*\/code$/, "UpdateFunctionCode"],
  [/^lambda GET .*\/configuration$/, "GetFunctionConfiguration"],
  [/^lambda GET .*\/provisioned-concurrency$/, "GetProvisionedConcurrencyConfig"],
  [/^lambda GET .*\/functions\/[^/]+$/, "GetFunction"],
  [/^lambda POST .*\/versions$/, "PublishVersion"],
  [/^lambda GET .*\/aliases\//, "GetAlias"],
  [/^lambda PUT .*\/aliases\//, "UpdateAlias"],
  [/^lambda POST .*\/aliases$/, "CreateAlias"],
  [/^lambda POST .*\/invocations$/, "InvokeFunction"],
  [/^cloudfront POST /, "CreateInvalidation"],
  [/^cloudfront GET /, "GetInvalidation"],
  [/^eks POST .*\/access-policies$/, "AssociateAccessPolicy"],
  [/^eks POST .*\/access-entries$/, "CreateAccessEntry"],
  [/^eks GET /, "DescribeCluster"],
  [/^sts POST /, "GetCallerIdentity"],
  [/^s3 GET \/[^/]+\/?$/, "ListBucket"],
  [/^s3 (GET|HEAD) /, "GetObject"],
  [/^s3 PUT /, "PutObject"],
  [/^s3 POST /, "DeleteObject"],
];

export function refusal(code: string, message: string, status = 400): Response {
  const headers = { "x-amzn-errortype": code, "x-amzn-requestid": "request-1" };
  return Response.json({ __type: code, message }, { status, headers });
}

export function xmlRefusal(code: string, status = 400): Response {
  return new Response(`<ErrorResponse><Error><Code>${code}</Code><Message>no</Message></Error></ErrorResponse>`, {
    status,
  });
}

/**
 * Answers the real SDK clients over HTTP, for what no emulator does. A list of replies is given in order, and its last
 * repeats. When the test ends, every call made as the stage's role must be among the type's IAM actions.
 */
export async function scriptedAws(type: string, script: Record<string, Replier | Replier[]>) {
  const calls: AwsCall[] = [];
  const needed = new Set<string>();
  const app = new Hono().all("*", async ({ req: { raw: request } }) => {
    const url = new URL(request.url);
    const [, key, service] = /Credential=(\w+)\/\d+\/[\w-]+\/([\w-]+)/.exec(request.headers.get("authorization")!)!;
    const route = ROUTES.find(([pattern]) => pattern.test(`${service} ${request.method} ${url.pathname}`));
    const action = `${service}:${request.headers.get("x-amz-target")?.split(".").at(-1) ?? route?.[1]}`;
    const body = await request.text();
    const input = /^[{[]/.test(body) ? JSON.parse(body) : body;
    const earlier = calls.filter((call) => call.action === action).length;
    calls.push({ action, input, url, headers: request.headers });
    if (key === STAGE.accountId && service !== "sts") needed.add(action);

    const replies = [script[action] ?? refusal("Unscripted", action)].flat();
    const replier = replies[Math.min(earlier, replies.length - 1)];
    const reply = typeof replier === "function" ? await replier(input, url) : replier;
    if (reply instanceof Response) return reply.clone();
    return typeof reply === "string" ? new Response(reply) : Response.json(reply);
  });
  const server = await serveOnLoopback(app);
  vi.stubEnv("AWS_ENDPOINT_URL", server.url);
  onTestFinished(async () => {
    vi.unstubAllEnvs();
    await server.close();
    expect([...needed].filter((action) => !findStep(type)!.iam.includes(action))).toEqual([]);
  });
  return {
    calls,
    actions: () => calls.map((call) => call.action.split(":")[1]),
    inputs: (action: string) => calls.filter((call) => call.action === action).map((call) => call.input),
  };
}

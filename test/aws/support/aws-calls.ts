import { type Exchange, forward, type Reply, serveExchanges } from "./proxy.js";

export interface AwsCall {
  /** A function's name, the name of a role that was assumed, or `test`. */
  who: string;
  /** Such as `dynamodb:PutItem`. A REST call has its method: `s3:GET`. */
  action: string;
  path: string;
  /** The request, where it is JSON or a form. */
  input: any;
  /** The version of Node that made the call, from the SDK's user agent. */
  nodeVersion?: string;
  status: number;
  /** Whether IAM refused it. */
  denied: boolean;
  /** What an AssumeRole call was given. */
  credentials?: { accessKeyId: string; secretAccessKey: string; sessionToken: string };
}

/** Answers a call in the emulator's place, or changes the answer that `pass` gets. */
export type Interceptor = (input: any, pass: () => Promise<Reply>, exchange: Exchange) => Promise<Reply>;

function credentialsIn({ body }: Reply): AwsCall["credentials"] {
  const field = (name: string) => new RegExp(`<${name}>([^<]+)`).exec(body.toString())![1]!;
  return {
    accessKeyId: field("AccessKeyId"),
    secretAccessKey: field("SecretAccessKey"),
    sessionToken: field("SessionToken"),
  };
}

function inputOf({ path, headers, body }: Exchange): any {
  const type = headers["content-type"] ?? "";
  if (type.includes("x-amz-json") || path.endsWith("/invocations")) return JSON.parse(body.toString());
  return type.includes("x-www-form") ? Object.fromEntries(new URLSearchParams(body.toString())) : undefined;
}

/** Stands in front of the emulator, and records each call with who made it. */
export async function startRecorder(emulatorEndpoint: () => string) {
  const calls: AwsCall[] = [];
  const interceptors = new Map<string, Interceptor>();
  const sessions = new Map<string, string>();

  const server = await serveExchanges(async (exchange) => {
    const { method, path, headers } = exchange;
    const signature = headers.authorization ?? new URL(path, "http://host").searchParams.get("X-Amz-Credential") ?? "";
    const [, key = "", service = "unsigned"] = /(\w+)\/\d{8}\/[\w-]+\/([\w-]+)\/aws4_request/.exec(signature) ?? [];
    const input = inputOf(exchange);
    const operation =
      String(headers["x-amz-target"] ?? "")
        .split(".")
        .at(-1) ||
      input?.Action ||
      method;
    const action = `${service}:${operation}`;
    const application = /\bapp\/(\S+)/.exec(headers["user-agent"] ?? "")?.[1];
    if (application && key.startsWith("ASIA") && !sessions.has(key)) sessions.set(key, application);

    // Buckets and queues refuse plain HTTP, so the recorder stands where TLS would end.
    const pass = () =>
      forward(emulatorEndpoint(), { ...exchange, headers: { ...headers, "x-forwarded-proto": "https" } });
    const reply = await (interceptors.get(action)?.(input, pass, exchange) ?? pass());
    const credentials = action === "sts:AssumeRole" && reply.status === 200 ? credentialsIn(reply) : undefined;
    if (credentials) sessions.set(credentials.accessKeyId, input.RoleArn.split("/").at(-1));
    const denied =
      reply.status === 403 || (reply.status >= 400 && /AccessDenied|not authorized/.test(reply.body.toString()));
    calls.push({
      who: sessions.get(key) ?? "test",
      action,
      path: path.split("?")[0]!,
      input,
      nodeVersion: /\bmd\/nodejs#(\S+)/.exec(headers["user-agent"] ?? "")?.[1],
      status: reply.status,
      denied,
      credentials,
    });
    return reply;
  });
  return { ...server, calls, interceptors };
}

export type Recorder = Awaited<ReturnType<typeof startRecorder>>;

import { UserError } from "../../base/errors.js";
import type { AwsRole } from "../../step-kit/protocol.js";
import type { AwsClientConfig, StepContext } from "../../step-kit/step.js";

interface ClientSettings extends AwsClientConfig {
  maxAttempts: number;
  requestHandler: { connectionTimeout: number; socketTimeout: number };
}

interface Client {
  config: { serviceId: string };
  middlewareStack: unknown;
}

type Handler = (request: unknown) => Promise<unknown>;
interface MiddlewareStack {
  add(middleware: (next: Handler, call: { commandName: string }) => Handler, options: { step: "initialize" }): void;
}

/** An error from AWS, with the call that caused it. `code` is AWS's name for the error. */
class AwsError extends UserError {
  constructor(
    message: string,
    readonly code: string,
  ) {
    super(message);
  }
}

const DENIAL_ADVICE: Record<AwsRole, string> = {
  stage: "Run `slipway bootstrap` again, or grant the action in the pipeline's aws_additional_iam_policies file.",
  home: "This call is made in the CI/CD account: check it with `slipway doctor`.",
  import: "Run `slipway bootstrap` again, which creates the import role in the source account.",
};

export function denialAdvice({ assignment }: StepContext, role: AwsRole): string {
  return assignment.ownCredentials
    ? "This run uses your own AWS credentials, which need that right."
    : DENIAL_ADVICE[role];
}

function explain(error: unknown, call: string, region: string, advice: string): unknown {
  if (!(error instanceof Error)) return error;
  const { requestId } = (error as { $metadata?: { requestId?: string } }).$metadata ?? {};
  const said = `${call} failed in ${region}: ${error.name}: ${error.message}${requestId ? ` (request ${requestId})` : ""}`;
  const denied = /AccessDenied|Unauthorized|Forbidden/.test(error.name);
  return new AwsError(denied ? `${said}\n${advice}` : said, error.name);
}

/**
 * Creates a client whose errors name the call. A cancel does not abort its calls, because a call that starts something
 * must return the id that `abort` needs. Long transfers pass the signal themselves.
 */
export async function connect<C extends Client, Extra extends object>(
  Service: new (settings: ClientSettings & Extra) => C,
  context: StepContext,
  role: AwsRole,
  extra: Extra & Partial<ClientSettings> = {} as Extra,
): Promise<C> {
  const settings = {
    ...(await context.aws(role)),
    maxAttempts: 6,
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 60_000 },
    ...extra,
  };
  const client = new Service(settings);
  (client.middlewareStack as MiddlewareStack).add(
    (next, { commandName }) =>
      (request) =>
        next(request).catch((error: unknown) => {
          const call = `${client.config.serviceId} ${commandName.replace(/Command$/, "")}`;
          throw explain(error, call, settings.region, denialAdvice(context, role));
        }),
    { step: "initialize" },
  );
  return client;
}

/** The call's answer, or undefined where AWS answers with one of these errors. */
export async function unless<T>(codes: string[], call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (error instanceof AwsError && codes.includes(error.code)) return undefined;
    throw error;
  }
}

/** For a field that the SDK's types leave optional and AWS always sends. */
export function present<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new UserError(`AWS's answer lacks ${what}`);
  return value;
}

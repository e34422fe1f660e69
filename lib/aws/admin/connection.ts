import { InvokeCommand, LambdaClient } from "@aws-sdk/client-lambda";
import { Invalid, messageOf, Refused, UserError } from "../../base/errors.js";
import { isAwsError } from "../client.js";
import { functionName } from "../names.js";
import type { Installation } from "../stack-facts.js";
import { type AskMfaCode, type UserConfig, userProfiles } from "./profiles.js";
import {
  type AdminAnswer,
  type AdminInput,
  type AdminOperation,
  AdminOperations,
  type AdminOutput,
} from "./protocol.js";

/** How a command finds an installation: with the user's own AWS credentials for the CI/CD account. */
export interface Whereabouts {
  name: string;
  region?: string;
  profile?: string;
}

export interface Connection {
  installation: Installation;
  /** For an SDK client in the installation's account and region. */
  config: UserConfig;
  /** For a client with another of the user's profiles. */
  configOf(profile: string): UserConfig;
  call<Name extends AdminOperation>(op: Name, input: AdminInput<Name>): Promise<AdminOutput<Name>>;
}

/** Longer than the admin function may run. */
const INVOKE_TIMEOUT_MS = 70_000;

export async function connect(
  { name, region: given, profile }: Whereabouts,
  askMfaCode: AskMfaCode,
): Promise<Connection> {
  const region = await new LambdaClient({ region: given, profile }).config.region().catch(() => {
    throw new Invalid("No AWS region is set. Give --region, or set AWS_REGION.");
  });
  const configOf = userProfiles(region, askMfaCode);
  const config = configOf(profile);
  const { credentials } = config;
  const client = new LambdaClient({
    region,
    profile,
    credentials,
    requestHandler: { socketTimeout: INVOKE_TIMEOUT_MS },
  });
  const FunctionName = functionName(name, "admin");

  async function invoke(request: object) {
    try {
      return await client.send(new InvokeCommand({ FunctionName, Payload: JSON.stringify(request) }));
    } catch (error) {
      if (isAwsError(error, "ResourceNotFoundException")) {
        throw new Invalid(
          `This AWS account has no installation named ${name} in ${region}. ` +
            "Check --name, --region and --profile, or install one with `cdk deploy`.",
        );
      }
      throw new Invalid(
        `Cannot invoke the function ${FunctionName} in ${region}, which takes AWS credentials for the CI/CD account: ` +
          (messageOf(error) || String(error)),
      );
    }
  }

  async function call<Name extends AdminOperation>(op: Name, input: AdminInput<Name>): Promise<AdminOutput<Name>> {
    const { FunctionError, Payload } = await invoke({ op, input });
    const text = Payload?.transformToString() ?? "";
    // Lambda answers HTTP 200 even when the function throws.
    if (FunctionError) throw new UserError(`The function ${FunctionName} failed: ${text.slice(0, 1000)}`);
    const answer: AdminAnswer = JSON.parse(text);
    if ("refused" in answer) throw new Refused(answer.refused);
    const parsed = AdminOperations[op].output.safeParse(answer.result);
    if (parsed.success) return parsed.data as AdminOutput<Name>;
    throw new UserError("The installation runs another version of Slipway. Use the command of the version deployed.");
  }

  return { installation: await call("describe", {}), config, configOf, call };
}

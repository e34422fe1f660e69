import {
  AssumeRoleCommand,
  type AssumeRoleCommandInput,
  type Credentials,
  GetSessionTokenCommand,
  STSClient,
} from "@aws-sdk/client-sts";
import { fromNodeProviderChain } from "@aws-sdk/credential-providers";
import { CLIENT_CONFIG, required } from "../client.js";

type Keys = Awaited<ReturnType<ReturnType<typeof fromNodeProviderChain>>>;

/** For an SDK client that acts as the person who runs the command. */
export type UserConfig = typeof CLIENT_CONFIG & { region: string; profile?: string; credentials: () => Promise<Keys> };

/** Asks the person for the current code of an MFA device. */
export type AskMfaCode = (serial: string) => Promise<string>;

function keysOf({ Credentials: issued }: { Credentials?: Credentials }): Keys {
  return {
    accessKeyId: required(issued?.AccessKeyId, "an access key"),
    secretAccessKey: required(issued?.SecretAccessKey, "a secret key"),
    sessionToken: issued?.SessionToken,
    expiration: issued?.Expiration,
  };
}

function remembered<K, V>(known: Map<K, V>, key: K, make: () => V): V {
  const value = known.get(key) ?? make();
  known.set(key, value);
  return value;
}

/**
 * The configuration for each of the user's AWS profiles. AWS accepts an MFA code once, so the code buys one session,
 * from which every profile with that device assumes its role.
 */
export function userProfiles(region: string, askMfaCode: AskMfaCode): (profile?: string) => UserConfig {
  const configs = new Map<string | undefined, UserConfig>();
  const mfaSessions = new Map<string, Promise<Keys>>();
  let lastQuestion: Promise<unknown> = Promise.resolve();

  function askInTurn(serial: string): Promise<string> {
    const answer = lastQuestion.then(() => askMfaCode(serial));
    lastQuestion = answer;
    return answer;
  }

  async function assume(profile: string | undefined, source: Keys, request: AssumeRoleCommandInput): Promise<Keys> {
    const sts = (credentials: Keys) => new STSClient({ ...CLIENT_CONFIG, region, profile, credentials });
    const { SerialNumber, TokenCode: _, ...role } = request;
    if (SerialNumber === undefined) return keysOf(await sts(source).send(new AssumeRoleCommand(role)));
    const proof = async () => ({ SerialNumber, TokenCode: await askInTurn(SerialNumber) });
    // Only long-term keys can buy a session.
    if (source.sessionToken)
      return keysOf(await sts(source).send(new AssumeRoleCommand({ ...role, ...(await proof()) })));
    const session = await remembered(mfaSessions, `${SerialNumber} ${source.accessKeyId}`, async () =>
      keysOf(await sts(source).send(new GetSessionTokenCommand(await proof()))),
    );
    return keysOf(await sts(session).send(new AssumeRoleCommand(role)));
  }

  return (profile) =>
    remembered(configs, profile, () => {
      const credentials = fromNodeProviderChain({
        profile,
        // The SDK would ask for each profile. `assume` asks only when it needs a code.
        mfaCodeProvider: async () => "",
        roleAssumer: (source, request) => assume(profile, source, request),
      });
      return { ...CLIENT_CONFIG, region, profile, credentials };
    });
}

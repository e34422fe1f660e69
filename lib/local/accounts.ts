import { CloudWatchClient } from "@aws-sdk/client-cloudwatch";
import { GetCallerIdentityCommand, STSClient } from "@aws-sdk/client-sts";
import { alarmState } from "../aws/ports/alarms.js";
import { assumeRole, LONGEST_SESSION_SECONDS } from "../aws/sessions.js";
import { Refused } from "../base/errors.js";
import type { Accounts } from "../control/ports.js";
import type { Target } from "../plan/plan.js";
import type { CredentialGrant } from "../step-kit/protocol.js";

/** Uses the user's own AWS credentials, for `--aws`. `home` is undefined if STS cannot identify their account. */
export async function ownAccounts(env: NodeJS.ProcessEnv): Promise<{ accounts: Accounts; home: Target | undefined }> {
  const region = await new STSClient({}).config.region().catch(() => "us-east-1");
  const sts = new STSClient({ region, maxAttempts: 2 });
  const caller = await sts.send(new GetCallerIdentityCommand({})).catch(() => undefined);
  const role = env.SLIPWAY_AWS_ROLE;

  /** For another account than the user's, assumes a role there or refuses: nothing may deploy to the wrong account. */
  async function grantFor({ accountId }: Target, name: string): Promise<CredentialGrant> {
    if (caller?.Account === undefined || caller.Account === accountId) return { kind: "ambient" };
    if (!role) {
      throw new Refused(
        `Your AWS credentials are for account ${caller.Account}, and this stage deploys to ${accountId}. ` +
          "Use that account's profile in a run of this stage alone, or set SLIPWAY_AWS_ROLE to a role that you may assume in each account.",
      );
    }
    const roleArn = `arn:${caller.Arn?.split(":")[1] ?? "aws"}:iam::${accountId}:role/${role}`;
    return {
      kind: "temporary",
      credentials: await assumeRole(sts, { roleArn, name, seconds: LONGEST_SESSION_SECONDS }),
    };
  }

  const accounts: Accounts = {
    enabled: true,
    ownCredentials: true,
    credentials: async ({ target, jobId }, wanted) =>
      wanted === "stage" && target ? grantFor(target, jobId) : { kind: "ambient" },
    async alarm(target, name) {
      const grant = await grantFor(target, "alarms");
      const credentials = grant.kind === "temporary" ? { ...grant.credentials, expiration: undefined } : undefined;
      return alarmState(new CloudWatchClient({ region: target.region, credentials }), name);
    },
  };
  return { accounts, home: caller?.Account === undefined ? undefined : { accountId: caller.Account, region } };
}

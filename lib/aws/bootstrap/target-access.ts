import { GetCallerIdentityCommand, STSClient } from "@aws-sdk/client-sts";
import { fromTemporaryCredentials } from "@aws-sdk/credential-providers";
import { messageOf, Refused } from "../../base/errors.js";
import type { Connection } from "../admin/connection.js";
import type { UserConfig } from "../admin/profiles.js";
import { roleArn } from "../names.js";

export interface TargetAccess {
  /** Roles to try in each target account, in order. */
  roleNames: string[];
  /** By account id: an AWS profile to use there in place of a role. */
  profiles: Record<string, string>;
  /** The profile from which the roles are assumed. By default that is the CI/CD account's. */
  managementProfile?: string;
}

async function accountOf(config: UserConfig): Promise<string | undefined> {
  try {
    return (await new STSClient(config).send(new GetCallerIdentityCommand({}))).Account;
  } catch (error) {
    throw new Refused(`Cannot use the profile ${config.profile}: ${messageOf(error)}`);
  }
}

/** The way into a target account, as the person who runs the command. The installation has no such right. */
export async function enterAccount(
  { installation, config: home, configOf }: Connection,
  accountId: string,
  { roleNames, profiles, managementProfile }: TargetAccess,
): Promise<UserConfig> {
  const profile = profiles[accountId];
  if (profile !== undefined) {
    const found = await accountOf(configOf(profile));
    if (found === accountId) return configOf(profile);
    throw new Refused(`The profile ${profile} is for the account ${found}, and not for ${accountId}.`);
  }
  if (accountId === installation.accountId) return home;

  const start = managementProfile === undefined ? home : configOf(managementProfile);
  const startAccount = managementProfile === undefined ? installation.accountId : await accountOf(start);
  // An organization puts no such role in its management account.
  if (startAccount === accountId) return start;

  const refusals: string[] = [];
  for (const name of roleNames) {
    const credentials = fromTemporaryCredentials({
      masterCredentials: start.credentials,
      clientConfig: start,
      params: { RoleArn: roleArn(installation.partition, accountId, name), RoleSessionName: "slipway-bootstrap" },
    });
    // A client keeps the session until it expires, which the provider alone does not.
    const session = new STSClient({ ...start, credentials }).config.credentials;
    try {
      await session();
      return { ...start, credentials: session };
    } catch (error) {
      refusals.push(`${name}: ${messageOf(error)}`);
    }
  }
  throw new Refused(
    [
      `Your credentials for ${startAccount} cannot assume a role in ${accountId}.`,
      "The roles of Organizations and Control Tower trust only the management account: name a profile of that account " +
        "with --management-profile PROFILE.",
      `Or name another role with --role-name, or a profile with --target-profile ${accountId}=PROFILE.`,
      ...refusals,
    ].join("\n  "),
  );
}

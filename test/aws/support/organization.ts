import { join } from "node:path";
import { CreateRoleCommand, IAMClient, PutRolePolicyCommand } from "@aws-sdk/client-iam";
import { writeFiles } from "../../support/git-repository.js";
import { ACCOUNT } from "./emulator.js";
import type { Installation } from "./installation.js";
import { policyOf } from "./policies.js";
import type { Reply } from "./proxy.js";
import { PRODUCTION } from "./target-accounts.js";

const MANAGEMENT = "999999999999";
const DEVICE = `arn:aws:iam::${MANAGEMENT}:mfa/phone`;
const ORGANIZATION_ROLE = "OrganizationAccountAccessRole";
/** A role that only a caller who has passed MFA may assume. */
const MFA_ROLE = "Administrator";

function denied(message: string): Reply {
  const body = `<ErrorResponse><Error><Code>AccessDenied</Code><Message>${message}</Message></Error></ErrorResponse>`;
  return { status: 403, headers: { "content-type": "text/xml" }, body: Buffer.from(body) };
}

/**
 * An organization as AWS sets it up, whose members trust the management account and not the CI/CD account, and a
 * person's profiles in it. The emulator knows no MFA, so the rules are here: a code works once, and `MFA_ROLE` needs one.
 */
export async function startOrganization({ inAccount, interceptors, folder }: Installation) {
  async function addRole(accountId: string, RoleName: string) {
    const client = new IAMClient(inAccount(accountId));
    const trust = policyOf({ Action: "sts:AssumeRole", Principal: { AWS: `arn:aws:iam::${MANAGEMENT}:root` } });
    await client.send(new CreateRoleCommand({ RoleName, AssumeRolePolicyDocument: trust }));
    const PolicyDocument = policyOf({ Action: "*", Resource: "*" });
    await client.send(new PutRolePolicyCommand({ RoleName, PolicyName: "All", PolicyDocument }));
  }

  let config = `[profile person]\naws_access_key_id=${MANAGEMENT}\naws_secret_access_key=test\n`;
  for (const [name, accountId] of Object.entries({ management: MANAGEMENT, cicd: ACCOUNT, production: PRODUCTION })) {
    await addRole(accountId, MFA_ROLE);
    const role = `arn:aws:iam::${accountId}:role/${MFA_ROLE}`;
    config += `[profile ${name}]\nsource_profile=person\nrole_arn=${role}\nmfa_serial=${DEVICE}\n`;
  }
  writeFiles(folder, { "aws-config": config });

  let lastCode = 100_000;
  const unused = new Set<string>();
  const mfaSessions = new Set<string>();
  const proves = ({ SerialNumber, TokenCode }: any) => SerialNumber === DEVICE && unused.delete(TokenCode);
  interceptors.set("sts:GetSessionToken", async (input, pass) => {
    if (!proves(input)) return denied("MultiFactorAuthentication failed with invalid MFA one time pass code.");
    const reply = await pass();
    mfaSessions.add(/<AccessKeyId>([^<]+)/.exec(reply.body.toString())![1]!);
    return reply;
  });
  interceptors.set("sts:AssumeRole", async (input, pass, { headers }) => {
    const passedMfa = mfaSessions.has(/Credential=(\w+)/.exec(headers.authorization!)![1]!) || proves(input);
    return passedMfa || !input.RoleArn.endsWith(`/${MFA_ROLE}`) ? pass() : denied("MFA is required");
  });

  return {
    env: { AWS_CONFIG_FILE: join(folder, "aws-config") },
    join: (accountId: string) => addRole(accountId, ORGANIZATION_ROLE),
    nextCode(): string {
      unused.add(String(++lastCode));
      return String(lastCode);
    },
  };
}

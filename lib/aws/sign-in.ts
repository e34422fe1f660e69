import { AdminCreateUserCommand, CognitoIdentityProviderClient } from "@aws-sdk/client-cognito-identity-provider";
import { SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import type { OidcSignIn } from "../api/auth/oidc.js";
import { UserError } from "../base/errors.js";
import { CLIENT_CONFIG, tolerate } from "./client.js";
import { credentialStore } from "./ports/secret-store.js";
import type { SignInSettings } from "./stack-facts.js";

/** Cognito mails a temporary password that lasts a week. Inviting again resends it to a user who never signed in. */
async function inviteToPool(userPoolId: string, email: string): Promise<void> {
  const client = new CognitoIdentityProviderClient(CLIENT_CONFIG);
  const user = { UserPoolId: userPoolId, Username: email, DesiredDeliveryMediums: ["EMAIL" as const] };
  const UserAttributes = [
    { Name: "email", Value: email },
    { Name: "email_verified", Value: "true" },
  ];
  const create = new AdminCreateUserCommand({ ...user, UserAttributes });
  if (await tolerate(client.send(create), "UsernameExistsException")) return;
  const resend = new AdminCreateUserCommand({ ...user, MessageAction: "RESEND" });
  await tolerate(client.send(resend), "UnsupportedUserStateException");
}

function clientSecretIn(name: string): () => Promise<string> {
  const store = credentialStore(new SecretsManagerClient(CLIENT_CONFIG), name);
  return async () => {
    const secret = await store.read();
    if (secret === undefined) throw new UserError(`The secret ${name}, which oidcClientSecretName names, is missing.`);
    return secret.trim();
  };
}

export function oidcSignIn(url: string, { userPoolId, clientSecretName, ...provider }: SignInSettings): OidcSignIn {
  return {
    kind: "oidc",
    url,
    ...provider,
    clientSecret: clientSecretName === undefined ? undefined : clientSecretIn(clientSecretName),
    invite: userPoolId === undefined ? undefined : (email) => inviteToPool(userPoolId, email),
  };
}

import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

export const CLIENT_ID = "slipway";

export interface ProviderSetup {
  /** Slipway's address. */
  url: string;
  clientSecret?: string;
  /** The only way in which the provider takes a secret. */
  authMethod?: "client_secret_basic" | "client_secret_post";
  /** As Cognito does. By the standard they come only from the user-info endpoint. */
  claimsInIdToken?: boolean;
  /** Changes to the claims of those who sign in, whose address is by default their login, verified. */
  claims?: Record<string, unknown>;
}

export const KEY = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ format: "jwk" });
const FORM =
  '<!doctype html><title>Sign in</title><form method="post"><input name="login"><button>Sign in</button></form>';

/** A certified OpenID Connect provider on loopback. Its page asks for a `login`, and for no password. */
export async function startIdentityProvider(setup: ProviderSetup) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const issuer = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const authMethod = setup.clientSecret ? (setup.authMethod ?? "client_secret_basic") : "none";
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: CLIENT_ID,
        client_secret: setup.clientSecret,
        token_endpoint_auth_method: authMethod,
        id_token_signed_response_alg: "ES256",
        redirect_uris: [`${setup.url}/auth/callback`],
      },
    ],
    clientAuthMethods: [authMethod],
    jwks: { keys: [KEY] },
    cookies: { keys: ["test"] },
    claims: { email: ["email", "email_verified"], groups: ["roles"], openid: ["sub", "token_use", "groups"] },
    conformIdTokenClaims: !setup.claimsInIdToken,
    features: { devInteractions: { enabled: false } },
    pkce: { required: () => true },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_context: unknown, accountId: string) => ({
      accountId,
      claims: () => ({ sub: accountId, email: accountId, email_verified: true, ...setup.claims }),
    }),
  });

  const answer = provider.callback();
  server.on("request", async (request, response) => {
    if (!request.url!.startsWith("/interaction/")) return answer(request, response);
    if (request.method === "GET") return response.writeHead(200, { "content-type": "text/html" }).end(FORM);
    const accountId = new URLSearchParams(await text(request)).get("login");
    if (!accountId)
      return provider.interactionFinished(request, response, { error: "access_denied", error_description: "No login" });
    const grant = new provider.Grant({ accountId, clientId: CLIENT_ID });
    grant.addOIDCScope("openid email groups");
    const consent = { grantId: await grant.save() };
    return provider.interactionFinished(request, response, { login: { accountId }, consent });
  });
  return { issuer, provider, close: () => server.close().closeAllConnections() };
}

import * as oidc from "openid-client";
import * as z from "zod";
import { messageOf, UserError } from "../../base/errors.js";
import type { Person } from "../../control/access/admission.js";

export interface ProviderOptions {
  issuer: string;
  clientId: string;
  /** Absent for a public client. */
  clientSecret?: () => Promise<string>;
  /** For a provider that owns its users' addresses and sends no `email_verified`. */
  trustUnverifiedEmail?: boolean;
  /** The claim that lists a person's groups. By default `groups` or Cognito's, if the provider sends one unasked. */
  groupsClaim?: string;
}

export interface Attempt {
  state: string;
  nonce: string;
  verifier: string;
}

/** A provider may send a lone group as text. Anything else that is not a list of names means no groups. */
const GroupsSchema = z
  .union([
    z.array(z.string().max(500)),
    z
      .string()
      .max(500)
      .transform((name) => [name]),
  ])
  .catch([]);
/** The groups go into the user's record, which DynamoDB limits to 400 KB. */
const MAX_GROUPS = 500;
const TIMEOUT_SECONDS = 10;
const CLOCK_TOLERANCE_SECONDS = 60;

/** openid-client's own messages are general. The reason is in the provider's answer, or in the error's cause. */
async function reasonFor(error: unknown): Promise<string> {
  if (error instanceof oidc.ResponseBodyError) return `HTTP ${error.status} ${JSON.stringify(error.cause)}`;
  const cause = error instanceof oidc.WWWAuthenticateChallengeError ? error.response : (error as Error).cause;
  if (cause instanceof Response) return `HTTP ${cause.status} ${await cause.text().catch(() => "")}`;
  return messageOf(cause instanceof Error ? cause : error);
}

function failedAt(url: string | undefined): (error: unknown) => Promise<never> {
  return async (error) => {
    throw new UserError(`The identity provider failed at ${url}: ${(await reasonFor(error)).slice(0, 200)}`);
  };
}

function clientAuthentication(server: oidc.ServerMetadata, secret: string | undefined): oidc.ClientAuth {
  if (!secret) return oidc.None();
  if (server.token_endpoint_auth_methods_supported?.includes("client_secret_basic") === false) {
    return oidc.ClientSecretPost(secret);
  }
  // `ClientSecretBasic` also escapes "-", "_" and ".", which fails at a provider that does not decode the header.
  return (_server, { client_id }, _body, headers) =>
    headers.set("authorization", `Basic ${btoa([client_id, secret].map(encodeURIComponent).join(":"))}`);
}

/** An OpenID Connect provider, used by the authorization code flow with PKCE. */
export class Provider {
  private server?: oidc.ServerMetadata;

  constructor(
    private readonly options: ProviderOptions,
    private readonly redirectUri: string,
  ) {}

  /** `fresh` makes the provider show its login prompt even if it remembers the browser. */
  async authorizationUrl({ state, nonce, verifier }: Attempt, fresh: boolean): Promise<string> {
    const config = await this.configure();
    // Cognito refuses a scope that it does not know.
    const asksForGroups = this.options.groupsClaim && config.serverMetadata().scopes_supported?.includes("groups");
    return oidc.buildAuthorizationUrl(config, {
      redirect_uri: this.redirectUri,
      scope: asksForGroups ? "openid email groups" : "openid email",
      state,
      nonce,
      code_challenge: await oidc.calculatePKCECodeChallenge(verifier),
      code_challenge_method: "S256",
      ...(fresh && { prompt: "login" }),
    }).href;
  }

  /** The person whom the provider sent back with this query, with a verified e-mail address. */
  async personFor(query: Record<string, string>, { state, nonce, verifier }: Attempt): Promise<Person> {
    const { clientId, clientSecret, groupsClaim } = this.options;
    const config = await this.configure(await clientSecret?.());
    const { token_endpoint, userinfo_endpoint } = config.serverMetadata();
    const callback = new URL(`${this.redirectUri}?${new URLSearchParams(query)}`);
    const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier };
    const tokens = await oidc.authorizationCodeGrant(config, callback, checks).catch(failedAt(token_endpoint));
    const token = tokens.claims();
    // openid-client checks `azp` only if there are several audiences. `token_use` marks Cognito's access tokens.
    if (!token || (token.azp ?? clientId) !== clientId || (token.token_use ?? "id") !== "id") {
      throw new UserError("The identity provider's token is not for this sign-in.");
    }

    // Some providers leave claims out of the ID token, and give them at the user-info endpoint.
    const lacksEmail = token.email_verified === undefined && !this.trusts(token);
    const lacksGroups = groupsClaim !== undefined && token[groupsClaim] === undefined;
    const more =
      userinfo_endpoint && (lacksEmail || lacksGroups)
        ? await oidc.fetchUserInfo(config, tokens.access_token, token.sub).catch(failedAt(userinfo_endpoint))
        : undefined;
    const claims: Record<string, unknown> = lacksEmail && typeof more?.email === "string" ? more : token;
    const { email } = claims;
    if (typeof email !== "string") throw new UserError("The identity provider gave no e-mail address.");
    if (!this.trusts(claims)) throw new UserError(`The identity provider has not verified ${email}.`);
    // Lower-casing turns the Kelvin sign into a plain k, so such an address could pose as another user's.
    if (email !== email.normalize()) throw new UserError(`${email} is not a usable address.`);
    const names = groupsClaim === undefined ? ["groups", "cognito:groups"] : [groupsClaim];
    const groups = names.flatMap((name) => GroupsSchema.parse(token[name] ?? more?.[name]));
    return { email: email.toLowerCase(), groups: groups.slice(0, MAX_GROUPS) };
  }

  /** Cognito's user-info endpoint gives `email_verified` as text. */
  private trusts({ email, email_verified }: Record<string, unknown>): boolean {
    return (
      typeof email === "string" && (this.options.trustUnverifiedEmail === true || String(email_verified) === "true")
    );
  }

  /** The configuration is rebuilt for each request, because the client secret can be rotated. */
  private async configure(secret?: string): Promise<oidc.Configuration> {
    this.server ??= await this.discover();
    const client = { [oidc.clockTolerance]: CLOCK_TOLERANCE_SECONDS };
    const authentication = clientAuthentication(this.server, secret);
    const config = new oidc.Configuration(this.server, this.options.clientId, client, authentication);
    config.timeout = TIMEOUT_SECONDS;
    // Without this, openid-client trusts TLS and does not check the ID token's signature.
    oidc.enableNonRepudiationChecks(config);
    for (const extend of this.extensions()) extend(config);
    return config;
  }

  /** Allows http for the tests' provider on loopback. The stack accepts only an https issuer. */
  private extensions(): ((config: oidc.Configuration) => void)[] {
    return this.options.issuer.startsWith("http:") ? [oidc.allowInsecureRequests] : [];
  }

  /** Given the document's full URL, openid-client skips its issuer check. Ours tolerates a trailing slash. */
  private async discover(): Promise<oidc.ServerMetadata> {
    const issuer = this.options.issuer.replace(/\/$/, "");
    const url = `${issuer}/.well-known/openid-configuration`;
    const settings = { timeout: TIMEOUT_SECONDS, execute: this.extensions() };
    const found = await oidc
      .discovery(new URL(url), this.options.clientId, {}, undefined, settings)
      .catch(failedAt(url));
    const server: oidc.ServerMetadata = found.serverMetadata();
    if (server.issuer.replace(/\/$/, "") !== issuer) {
      throw new UserError(`The identity provider at ${issuer} calls itself ${server.issuer}. Configure that issuer.`);
    }
    const missing = ["authorization_endpoint", "token_endpoint", "jwks_uri"].find(
      (name) => !URL.canParse(String(server[name])),
    );
    if (missing) throw new UserError(`The identity provider failed at ${url}: it names no ${missing}`);
    return server;
  }
}

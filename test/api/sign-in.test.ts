import { createPrivateKey, sign } from "node:crypto";
import { decodeJwt } from "jose";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import type { OidcSignIn } from "../../lib/api/auth/oidc.js";
import { MINUTE } from "../../lib/base/time.js";
import { teamsOf } from "../../lib/control/access/teams.js";
import { removeUser } from "../../lib/control/access/users.js";
import { SYSTEM } from "../../lib/control/model/event.js";
import { CLIENT_ID, KEY, type ProviderSetup, startIdentityProvider } from "./support/identity-provider.js";
import { type Answer, installation, send } from "./support/installation.js";

const KIM = "kim@example.com";

/** Keeps cookies by origin, and follows redirects. */
class Browser {
  private readonly jars = new Map<string, Map<string, string>>();
  readonly setCookies: string[] = [];

  jar(url: string): Map<string, string> {
    const { origin } = new URL(url);
    return this.jars.get(origin) ?? this.jars.set(origin, new Map()).get(origin)!;
  }

  async request(url: string, method = "GET", headers = {}, body?: string): Promise<Answer> {
    const jar = this.jar(url);
    const cookie = [...jar].map((pair) => pair.join("=")).join("; ");
    const answer = await send(url, method, { cookie, ...headers }, body);
    for (const line of answer.headers.getSetCookie()) {
      const [, name = "", value] = /^([^=]+)=([^;]*)/.exec(line)!;
      if (value) jar.set(name, value);
      else jar.delete(name);
      this.setCookies.push(line);
    }
    return answer;
  }

  /** Gives the address at which the redirects end, or the first that starts with `stopAt`. */
  async visit(url: string, stopAt?: string, form?: Record<string, string>): Promise<string> {
    if (stopAt && url.startsWith(stopAt)) return url;
    const type = { "content-type": "application/x-www-form-urlencoded" };
    const { headers } = await (form
      ? this.request(url, "POST", type, `${new URLSearchParams(form)}`)
      : this.request(url));
    const location = headers.get("location");
    return location ? this.visit(new URL(location, url).href, stopAt) : url;
  }
}

type Settings = Partial<OidcSignIn>;

async function withProvider(
  provider: Partial<ProviderSetup> = {},
  signIn: Settings | ((issuer: string) => Settings) = {},
) {
  // The provider warns that it keeps its state in memory.
  vi.spyOn(console, "warn").mockImplementation(() => {});
  let identity!: Awaited<ReturnType<typeof startIdentityProvider>>;
  const api = await installation({
    async signIn(url) {
      identity = await startIdentityProvider({ url, ...provider });
      onTestFinished(identity.close);
      const { clientSecret } = provider;
      const secret = clientSecret === undefined ? undefined : async () => clientSecret;
      const settings = typeof signIn === "function" ? signIn(identity.issuer) : signIn;
      return { issuer: identity.issuer, clientId: CLIENT_ID, clientSecret: secret, ...settings };
    },
  });
  await api.call("saveUser", { name: KIM, roles: ["approver"] });
  const browser = new Browser();
  const begin = (next = "/", stopAt?: string) =>
    browser.visit(`${api.url}/auth/login?${new URLSearchParams({ next })}`, stopAt);
  return {
    ...api,
    identity,
    browser,
    begin,
    signIn: async (login: string, next?: string) => browser.visit(await begin(next), undefined, { login }),
    /** Goes as far as the provider's redirect back. */
    callback: async (login: string) => browser.visit(await begin(), api.url, { login }),
    me: (from = browser) => from.request(`${api.url}/api/me`),
    problem: (from = browser) => decodeURIComponent(from.jar(api.url).get("__Host-slipway-problem") ?? ""),
  };
}

describe("signing in", () => {
  const secret = "s3:cr+t /%";
  it.each<[string, Partial<ProviderSetup>]>([
    ["a public client, with the address only in the user info", {}],
    ["a secret in a Basic header", { clientSecret: secret }],
    ["a secret in the form", { clientSecret: secret, authMethod: "client_secret_post" }],
    ["Cognito's claims", { claimsInIdToken: true, claims: { token_use: "id", email_verified: "true" } }],
  ])("works with %s", async (_what, provider) => {
    const { url, signIn, me } = await withProvider(provider);
    expect((await me()).status).toBe(401);
    expect(await signIn("Kim@Example.com", "/runs/1?job=0.1")).toBe(`${url}/runs/1?job=0.1`);
    expect((await me()).body).toEqual({ actor: { kind: "user", name: KIM }, roles: ["viewer", "approver"] });
  });

  it("keeps the session in a cookie that scripts and other hosts cannot reach, and stores only its hash", async () => {
    const { url, signIn, browser, control } = await withProvider();
    await signIn(KIM);
    expect(browser.setCookies.find((line) => line.startsWith("__Host-slipway-session"))).toMatch(
      /; Max-Age=43200; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
    );
    expect([...browser.jar(url).keys()]).toEqual(["__Host-slipway-session"]);
    const session = browser.jar(url).get("__Host-slipway-session")!;
    expect(JSON.stringify(await control.records.query({ partition: "tokens" }))).not.toContain(session);
    expect((await send(`${url}/api/me`, "GET", { authorization: `Bearer ${session}` })).status).toBe(401);
  });

  it.each<[string, Partial<ProviderSetup>, string, RegExp]>([
    ["someone whom no admin has added", {}, "new@example.com", /not a user of this installation/],
    ["an unverified address", { claims: { email_verified: false } }, KIM, /has not verified/],
    ["Cognito's unverified address", { claims: { email_verified: "false" } }, KIM, /has not verified/],
    ["an account with no address", { claims: { email: null } }, KIM, /no e-mail address/],
    ["an address that only reads as a user's", {}, "\u212Aim@example.com", /not a usable address/],
    ["a token that is no ID token", { claimsInIdToken: true, claims: { token_use: "access" } }, KIM, /not for this/],
    ["someone whom the provider turns away", {}, "", /refused: No login/],
  ])("refuses %s", async (_what, provider, login, reason) => {
    const { url, signIn, me, problem } = await withProvider(provider);
    expect(await signIn(login)).toBe(`${url}/signed-out`);
    expect(problem()).toMatch(reason);
    expect((await me()).status).toBe(401);
  });

  it("gives newcomers the default role, and trusts a provider that verifies nothing, where told to", async () => {
    const settings = { defaultRole: "viewer", trustUnverifiedEmail: true } as const;
    const { signIn, me } = await withProvider({ claims: { email_verified: undefined } }, settings);
    await signIn("new@example.com");
    expect((await me()).body.roles).toEqual(["viewer"]);
  });

  it("names a wrong secret and a provider that is down, without showing the secret", async () => {
    const wrong = await withProvider({ clientSecret: "right" }, { clientSecret: async () => "mistaken" });
    await wrong.signIn(KIM);
    expect(wrong.problem()).toMatch(/failed at .*\/token: HTTP 401 .*invalid_client/);
    expect(wrong.problem()).not.toContain("mistaken");

    const down = await withProvider();
    down.identity.close();
    expect(await down.begin()).toBe(`${down.url}/signed-out`);
    expect(down.problem()).toMatch(/identity provider failed at .*openid-configuration/);
  });

  it("refuses an ID token whose signature is not the provider's", async () => {
    const { identity, signIn, me, problem } = await withProvider({ claimsInIdToken: true });
    identity.provider.on("grant.success", ({ body }: any) => {
      const [header, payload = "", signature] = body.id_token.split(".");
      const changed = Buffer.from(payload, "base64url").toString().replaceAll("new@", "kim@");
      body.id_token = [header, Buffer.from(changed).toString("base64url"), signature].join(".");
    });
    await signIn("new@example.com");
    expect(problem()).toMatch(/signature verification failed/);
    expect((await me()).status).toBe(401);
  });

  it.each<[string, object, RegExp | undefined]>([
    ["takes an ID token that expired within the clocks' tolerance", { exp: -45 }, undefined],
    ["refuses an ID token that has expired", { exp: -90 }, /"exp"/],
    ["refuses an ID token of another issuer", { iss: "https://other.example.com" }, /"iss"/],
    ["refuses an ID token for another audience", { aud: "other" }, /"aud"/],
    ["refuses an ID token that another client asked for", { azp: "other" }, /not for this sign-in/],
    ["refuses an ID token of another attempt", { nonce: "other" }, /"nonce"/],
    ["refuses an ID token with no nonce", { nonce: undefined }, /"nonce"/],
    ["refuses user info about someone else", { sub: "other" }, /"sub"/],
  ])("%s", async (_what, changes, reason) => {
    const { identity, signIn, me, problem } = await withProvider();
    identity.provider.on("grant.success", ({ body }: { body: { id_token: string } }) => {
      const claims = { ...decodeJwt(body.id_token), exp: 600, ...changes };
      claims.exp += Math.floor(Date.now() / 1000);
      const signed = `${body.id_token.split(".")[0]}.${Buffer.from(JSON.stringify(claims)).toString("base64url")}`;
      const key = { key: createPrivateKey({ key: KEY, format: "jwk" }), dsaEncoding: "ieee-p1363" } as const;
      body.id_token = `${signed}.${sign("sha256", Buffer.from(signed), key).toString("base64url")}`;
    });
    await signIn(KIM);
    expect(problem()).toMatch(reason ?? /^$/);
    expect((await me()).status).toBe(reason ? 401 : 200);
  });

  it("takes an issuer with a final slash, and refuses a provider that calls itself otherwise", async () => {
    const slash = await withProvider({}, (issuer) => ({ issuer: `${issuer}/` }));
    await slash.signIn(KIM);
    expect((await slash.me()).status).toBe(200);

    const other = await withProvider({}, (issuer) => ({ issuer: `${issuer}/tenant/..` }));
    expect(await other.begin()).toBe(`${other.url}/signed-out`);
    expect(other.problem()).toContain(`calls itself ${other.identity.issuer}.`);
  });

  it("takes the provider's answer only in the browser that asked, once, and not by HEAD", async () => {
    const { url, callback, browser, me, problem } = await withProvider();
    const answer = await callback(KIM);
    const other = new Browser();
    expect(await other.visit(answer)).toBe(`${url}/signed-out`);
    expect(problem(other)).toMatch(/another browser/);
    expect((await me(other)).status).toBe(401);

    const copy = new Browser();
    for (const [name, value] of browser.jar(url)) copy.jar(url).set(name, value);
    await browser.request(answer, "HEAD");
    expect((await me()).status).toBe(401);
    await browser.visit(answer);
    expect((await me()).status).toBe(200);
    await copy.visit(answer);
    expect(problem(copy)).toMatch(/invalid_grant/);
  });

  it("lets tabs sign in side by side, with few cookies however many begin", async () => {
    const { url, identity, begin, signIn, browser } = await withProvider();
    const tabs = [];
    for (let tab = 0; tab < 8; tab++) tabs.push(await begin(`/runs/${tab}`, identity.issuer));
    expect(browser.jar(url).size).toBe(4);
    await signIn(KIM);
    expect(await browser.visit(tabs[7]!)).toBe(`${url}/runs/7`);
    expect(await browser.visit(tabs[6]!)).toBe(`${url}/runs/6`);
  });

  it("returns only to this site", async () => {
    const { url, signIn, begin, browser } = await withProvider();
    await signIn(KIM);
    for (const next of ["//127.0.0.1:9/", "/\\127.0.0.1:9", "http://127.0.0.1:9/", "@127.0.0.1:9", "/a\r\nx: y"]) {
      const callback = await begin(next, `${url}/auth/callback`);
      const { headers } = await browser.request(callback);
      expect(new URL(headers.get("location")!).origin).toBe(url);
    }
  });
});

describe("a session", () => {
  it("ends at sign-out, after which the provider asks again", async () => {
    const { url, identity, signIn, begin, browser, me } = await withProvider();
    await signIn(KIM);
    expect(await begin("/remembered")).toBe(`${url}/remembered`);
    const copy = new Browser();
    for (const [name, value] of browser.jar(url)) copy.jar(url).set(name, value);

    await browser.request(`${url}/auth/logout`, "POST", { origin: url });
    expect((await me(copy)).status).toBe(401);
    expect(await begin()).toContain(`${identity.issuer}/interaction/`);
  });

  it("follows the user's roles, and ends with the user or after 12 hours", async () => {
    const { control, call, send, signedIn } = await installation();
    const kim = await signedIn(KIM, "viewer");
    await call("saveUser", { name: KIM, roles: ["operator"] });
    expect((await send("GET", "/api/me", kim)).body.roles).toEqual(["viewer", "operator"]);
    await call("removeUser", { name: KIM });
    const again = await signedIn(KIM, "viewer");
    expect((await send("GET", "/api/me", kim)).status).toBe(401);

    const start = Date.now();
    const statusAfter = async (minutes: number) => {
      control.clock = { ...control.clock, now: () => start + minutes * MINUTE };
      return (await send("GET", "/api/me", again)).status;
    };
    expect([await statusAfter(710), await statusAfter(720)]).toEqual([200, 401]);
  });

  it("changes nothing for another site", async () => {
    const { send, signedIn, call } = await installation();
    const { cookie = "", origin } = await signedIn(KIM, "admin");
    const change = async (headers: object) =>
      (await send("PUT", "/api/projects", { cookie, ...headers }, { name: "a" })).status;
    for (const headers of [{}, { origin: "null" }, { origin: "https://example.com" }]) {
      expect(await change(headers)).toBe(403);
      expect((await send("POST", "/auth/logout", { cookie, ...headers })).status).toBe(403);
    }
    expect((await call("listProjects")).projects).toEqual([]);
    expect(await change({ origin })).toBe(200);
  });
});

describe("adding a user", () => {
  it("invites them at the provider, and says so if that fails", async () => {
    const invite = vi.fn().mockRejectedValueOnce(new Error("Too many mails.")).mockResolvedValue(undefined);
    const { call } = await installation({ signIn: { invite } });
    const add = (name: string) => call("saveUser", { name, roles: ["viewer"] });
    await expect(add("kim")).rejects.toThrow("kim is not an e-mail address");
    await expect(add("Kim@example.com")).rejects.toThrow("is saved, but was not invited: Too many mails.");
    await add("Kim@example.com");
    expect(invite.mock.calls).toEqual([[KIM], [KIM]]);
    expect((await call("listUsers")).users).toHaveLength(1);
  });
});

describe("who stays out", () => {
  it("a removed person does not come back by the default role, until an admin adds them", async () => {
    const { call, signIn, begin, me, problem } = await withProvider({}, { defaultRole: "viewer" });
    await signIn(KIM);
    await call("removeUser", { name: KIM });
    await begin();
    expect([(await me()).status, problem()]).toEqual([401, expect.stringContaining("was removed")]);
    await call("saveUser", { name: KIM, roles: ["viewer"] });
    await signIn(KIM);
    expect((await me()).status).toBe(200);
  });

  it("an old login link revives no token, whether it was revoked or its user was removed", async () => {
    const api = await installation();
    for (const [hash, end] of [
      ["a".repeat(64), (id: string) => api.call("revokeToken", { id })],
      ["b".repeat(64), () => api.call("removeUser", { name: KIM })],
    ] as const) {
      const confirm = async () =>
        api.send("POST", "/api/me/logins", await api.signedIn(KIM, "viewer"), { name: "laptop", hash });
      await end((await confirm()).body.token.id);
      expect((await confirm()).body.error.message).toMatch(/has been used/);
    }
    expect((await api.call("listTokens")).tokens.filter(({ owner }: any) => owner === KIM)).toEqual([]);
  });

  it("the last admin stays, also when two remove each other at once", async () => {
    const api = await installation();
    for (const name of ["a@x.test", "b@x.test"]) await api.signedIn(name, "admin");
    const admins = async () => (await api.call("listUsers")).users.filter(({ roles }: any) => roles.includes("admin"));
    await Promise.allSettled((await admins()).map(({ name }: any) => removeUser(api.control, name, SYSTEM)));
    for (const { name } of (await admins()).slice(1)) await api.call("removeUser", { name });
    const [{ name }] = await admins();
    await expect(api.call("removeUser", { name })).rejects.toThrow(/last admin/);
    await expect(api.call("saveUser", { name, roles: ["viewer"] })).rejects.toThrow(/last admin/);
  });
});

it.each<[string, Settings]>([
  ["groups", {}],
  ["roles", { groupsClaim: "roles" }],
])("the claim %s fills a team at each sign-in, and not for ever", async (claim, settings) => {
  const claims = { [claim]: ["eng", "payments"] };
  const { call, control, signIn, begin, me, problem } = await withProvider({ claims }, settings);
  await call("saveTeam", { name: "pay", groups: ["payments"], roles: ["operator"] });
  await signIn("new@example.com");
  expect((await me()).body.roles).toEqual(["viewer", "operator"]);

  const later = { ...control, clock: { ...control.clock, now: () => Date.now() + 31 * 24 * 60 * MINUTE } };
  expect([await teamsOf(control, "new@example.com"), await teamsOf(later, "new@example.com")]).toEqual([["pay"], []]);
  claims[claim] = ["eng"];
  await begin();
  expect([(await me()).status, problem()]).toEqual([403, expect.stringContaining("has no role")]);
});

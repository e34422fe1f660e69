import { type Context, Hono } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { Forbidden, UserError } from "../../base/errors.js";
import { randomKey } from "../../base/hash.js";
import { admit } from "../../control/access/admission.js";
import { endSession, ownerOfSession, startSession } from "../../control/access/tokens.js";
import type { Control } from "../../control/control.js";
import type { Role } from "../../control/model/role.js";
import { bearerOf, callerForToken, callerForUser, type Gate } from "./gate.js";
import { Provider, type ProviderOptions } from "./provider.js";

export interface OidcSignIn extends ProviderOptions {
  kind: "oidc";
  /** The installation's public origin. The provider sends people back to `/auth/callback` there. */
  url: string;
  /** The role of anyone whom the provider admits. If unset, only users that an admin has added get in. */
  defaultRole?: Role;
  /** Creates the account at the provider, when an admin adds a user. */
  invite?(email: string): Promise<void>;
}

const SESSION_HOURS = 12;
const ATTEMPT_SECONDS = 900;
/** API Gateway refuses a request with over 10 KB of headers. */
const MAX_ATTEMPTS = 4;
/** Where to go after sign-in: a path of this site, in ASCII, so that percent-encoding at most triples its size. */
const NEXT = /^\/[!-~]{0,500}$/;
const SESSION = "slipway-session";
/** A cookie's name is this prefix and the attempt's `state`, so that two tabs can sign in at once. */
const ATTEMPT = "slipway-attempt-";
const PROBLEM = "slipway-problem";
const SIGNED_OUT = "slipway-signed-out";
const COOKIE = { prefix: "host", path: "/", secure: true, httpOnly: true, sameSite: "Lax" } as const;

/** Forces a login prompt next time. The provider would otherwise sign the same person in again silently. */
function askAgainNextTime(context: Context): void {
  setCookie(context, SIGNED_OUT, "1", { ...COOKIE, maxAge: 30 * 24 * 3600 });
}

function signInPages(control: Control, signIn: OidcSignIn, origin: string): Hono {
  const provider = new Provider(signIn, `${origin}/auth/callback`);
  const pages = new Hono();

  /** The reason travels in a cookie, so that no link can put its own words on the page. */
  const explain = (context: Context, error: unknown) => {
    if (!(error instanceof UserError)) throw error;
    setCookie(context, PROBLEM, [...error.message].slice(0, 300).join(""), { ...COOKIE, httpOnly: false, maxAge: 60 });
    askAgainNextTime(context);
    return context.redirect("/signed-out");
  };

  async function begin(context: Context): Promise<Response> {
    const attempt = { state: randomKey(), nonce: randomKey(), verifier: randomKey() };
    const url = await provider.authorizationUrl(attempt, getCookie(context, SIGNED_OUT, "host") !== undefined);
    const next = NEXT.exec(context.req.query("next") ?? "")?.[0] ?? "/";
    // Keep only the newest attempts. A browser sends the oldest cookie first.
    const earlier = Object.keys(getCookie(context)).filter((name) => name.startsWith(`__Host-${ATTEMPT}`));
    for (const name of earlier.slice(0, 1 - MAX_ATTEMPTS)) deleteCookie(context, name.replace("__Host-", ""), COOKIE);
    setCookie(context, ATTEMPT + attempt.state, [attempt.nonce, attempt.verifier, next].join(" "), {
      ...COOKIE,
      maxAge: ATTEMPT_SECONDS,
    });
    return context.redirect(url);
  }

  async function finish(context: Context): Promise<Response> {
    const answer = context.req.query();
    const { state = "" } = answer;
    const [nonce, verifier, next] = getCookie(context, ATTEMPT + state, "host")?.split(" ") ?? [];
    if (!nonce || !verifier || !next) throw new UserError("This sign-in has expired, or began in another browser.");
    deleteCookie(context, ATTEMPT + state, COOKIE);
    if (!answer.code) {
      throw new UserError(`The identity provider refused: ${answer.error_description ?? answer.error ?? "no reason"}`);
    }
    const user = await admit(control, await provider.personFor(answer, { state, nonce, verifier }), signIn.defaultRole);
    const session = await startSession(control, user.name, SESSION_HOURS);
    setCookie(context, SESSION, session, { ...COOKIE, maxAge: SESSION_HOURS * 3600 });
    deleteCookie(context, SIGNED_OUT, COOKIE);
    return context.redirect(new URL(origin + next).href);
  }

  // Hono answers a HEAD with the GET's handler, and a link checker must not use up a code.
  pages.use("/auth/*", async (context, next) => (context.req.method === "HEAD" ? context.body(null, 204) : next()));
  pages.get("/auth/login", (context) => begin(context).catch((error: unknown) => explain(context, error)));
  pages.get("/auth/callback", (context) => finish(context).catch((error: unknown) => explain(context, error)));
  pages.post("/auth/logout", async (context) => {
    const session = getCookie(context, SESSION, "host");
    // If this fails, the browser keeps its cookie and can try again.
    if (session) await endSession(control, session);
    deleteCookie(context, SESSION, COOKIE);
    askAgainNextTime(context);
    return context.json({});
  });
  return pages;
}

export function oidcGate(control: Control, signIn: OidcSignIn): Gate {
  const { origin } = new URL(signIn.url);
  return {
    pages: signInPages(control, signIn, origin),

    checkSource(context) {
      const from = context.req.header("origin");
      const changes = context.req.method !== "GET" && context.req.method !== "HEAD";
      const byCookie = bearerOf(context) === undefined && getCookie(context, SESSION, "host") !== undefined;
      if (from === undefined ? changes && byCookie : from !== origin) {
        throw new Forbidden(`This installation takes a browser's requests only from ${origin}.`);
      }
    },

    async identify(context) {
      const secret = bearerOf(context);
      if (secret !== undefined) return callerForToken(control, secret);
      const session = getCookie(context, SESSION, "host");
      const owner = session && (await ownerOfSession(control, session));
      return owner ? callerForUser(control, owner, true) : undefined;
    },
  };
}

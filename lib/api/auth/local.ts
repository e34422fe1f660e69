import { Forbidden } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import type { Control } from "../../control/control.js";
import { bearerOf, callerForToken, callerForUser, type Gate } from "./gate.js";

export interface LocalSignIn {
  kind: "local";
  /** The token in the printed URL. */
  token: string;
  /** Whoever has the token is this user. */
  user: string;
}

const LOOPBACK = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i;

/** Uses no cookie, because a browser would also send the cookie to every other port of this machine. */
export function localGate(control: Control, { token, user }: LocalSignIn): Gate {
  const tokenHash = sha256(token);
  return {
    checkSource({ req }) {
      const host = req.header("host") ?? new URL(req.url).host;
      if (!LOOPBACK.test(host)) throw new Forbidden("This server answers only as 127.0.0.1 or localhost.");
      const origin = req.header("origin");
      if (origin !== undefined && origin !== `http://${host}`) {
        throw new Forbidden("This server takes no requests from other sites.");
      }
    },

    async identify(context) {
      const secret = bearerOf(context);
      if (secret === undefined) return undefined;
      return sha256(secret) === tokenHash ? callerForUser(control, user, true) : callerForToken(control, secret);
    },
  };
}

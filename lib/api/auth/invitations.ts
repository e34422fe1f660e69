import { Invalid, messageOf, UserError } from "../../base/errors.js";
import { defineRoute } from "../route.js";
import { userRoutes } from "../routes/users.js";
import type { OidcSignIn } from "./oidc.js";

/** With OIDC, a user's name must be an e-mail address. With the stack's own Cognito pool, the user is invited too. */
export function saveUserFor({ invite }: OidcSignIn): typeof userRoutes.saveUser {
  return defineRoute({
    ...userRoutes.saveUser,
    async handle(control, input, ...caller) {
      if (!/^[^@]+@[^@]+$/.test(input.name)) throw new Invalid(`${input.name} is not an e-mail address.`);
      const saved = await userRoutes.saveUser.handle(control, input, ...caller);
      await invite?.(input.name.toLowerCase()).catch((error: unknown) => {
        throw new UserError(
          `${input.name} is saved, but was not invited: ${messageOf(error)} Save them again to retry.`,
        );
      });
      return saved;
    },
  });
}

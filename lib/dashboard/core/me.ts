import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Output, RouteName } from "./api.js";
import { page } from "./session.js";

export const Me = createContext<Output<"me">>({ actor: { kind: "user", name: "" }, roles: [] });

/** Whether the user may call a route. This only hides controls: the server does the enforcing. */
export function useCan(): (name: RouteName) => boolean {
  const { roles } = useContext(Me);
  return (name) => roles.some((role) => role === page.routes[name]?.role);
}

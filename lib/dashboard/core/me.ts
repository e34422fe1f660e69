import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { type Place, rolesAt } from "../../control/model/rights.js";
import type { Output, RouteName } from "./api.js";
import { page } from "./session.js";

export const Me = createContext<Output<"me">>({ actor: { kind: "user", name: "" }, roles: [] });

/** The pipeline or blueprint that the page is about, if any. */
export const PagePlace = createContext<Place | undefined>(undefined);

/** Whether the user may call a route, by default for the page's place. This only hides controls: the server enforces. */
export function useCan(): (name: RouteName, place?: Place) => boolean {
  const me = useContext(Me);
  const ofPage = useContext(PagePlace);
  return (name, place = ofPage) => {
    const route = page.routes[name];
    const roles = route?.isLimitable ? rolesAt(me, ...(place ? [place] : [])) : me.roles;
    return roles.some((role) => role === route?.role);
  };
}

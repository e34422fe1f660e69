import type { ComponentChildren, VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { server } from "../core/api.js";
import { Notice } from "./layout.js";

/**
 * The field `seen` of a dialog: the state of things when it opened, so that the server refuses a request that the page
 * has outrun. Once a request has been tried, it is the present state, and the dialog says what that is.
 */
export function Seen({ state, children }: { state: string; children?: ComponentChildren }): VNode {
  const [opened] = useState(state);
  const [tried, setTried] = useState(false);
  useEffect(() => {
    const onWrite = (): void => setTried(true);
    server.addEventListener("changed", onWrite);
    return () => server.removeEventListener("changed", onWrite);
  }, []);
  return (
    <>
      <input type="hidden" name="seen" value={tried ? state : opened} />
      {state !== opened && <Notice tone="wait">Things have changed since you opened this. {children}</Notice>}
    </>
  );
}

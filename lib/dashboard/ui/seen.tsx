import type { ComponentChildren, VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { server } from "../core/api.js";
import { Notice } from "./layout.js";

/**
 * A dialog's `seen` field: the state when the dialog opened, which lets the server refuse a request from a stale page.
 * After the first attempt, the field holds the current state and the dialog shows that state.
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

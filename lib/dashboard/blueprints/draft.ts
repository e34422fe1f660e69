import { useEffect, useState } from "preact/hooks";
import type { Diagnostic } from "../../base/errors.js";
import { type ApiError, asApiError, read } from "../core/api.js";
import type { Reading } from "./blueprint.js";

const PAUSE_MS = 250;

export interface Check {
  /** The latest diagnostics, with the text that was checked. */
  checked?: { text: string; diagnostics: Diagnostic[] };
  /** From the last text that had no errors. */
  reading?: Reading;
  error?: ApiError;
}

/** Has the server check the text whenever the typing pauses. */
export function useCheck(text: string): Check {
  const [check, setCheck] = useState<Check>({});
  useEffect(() => {
    let isCurrent = true;
    async function ask(): Promise<void> {
      try {
        const { diagnostics, blueprint } = await read("checkBlueprint", { text });
        if (isCurrent) setCheck(({ reading }) => ({ checked: { text, diagnostics }, reading: blueprint ?? reading }));
      } catch (error) {
        if (isCurrent) setCheck(({ reading }) => ({ reading, error: asApiError(error) }));
      }
    }
    const timer = setTimeout(ask, check.checked ? PAUSE_MS : 0);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [text]);
  return check;
}

export interface Draft {
  text: string;
  /** The version that editing began from, so that the server can refuse to overwrite someone else's save. */
  basedOn: number;
}

/** Keeps unsaved text for the life of the tab, across reloads, navigation and sign-ins. */
export const drafts = {
  read(key: string): Draft | undefined {
    const stored = sessionStorage.getItem(`slipway-draft:${key}`);
    return stored === null ? undefined : JSON.parse(stored);
  },
  keep: (key: string, draft: Draft) => sessionStorage.setItem(`slipway-draft:${key}`, JSON.stringify(draft)),
  forget: (key: string) => sessionStorage.removeItem(`slipway-draft:${key}`),
};

/** Has the browser ask before the tab is closed. */
export function useCloseWarning(isUnsaved: boolean): void {
  useEffect(() => {
    if (!isUnsaved) return undefined;
    const warn = (event: Event) => event.preventDefault();
    addEventListener("beforeunload", warn);
    return () => removeEventListener("beforeunload", warn);
  }, [isUnsaved]);
}

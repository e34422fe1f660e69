import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Diagnostic } from "../../base/errors.js";
import { Icon } from "../ui/icon.js";
import { Notice } from "../ui/layout.js";
import type { Editor, EditorOptions } from "./code-mirror.js";

interface CodeEditorProps extends EditorOptions {
  /** The latest diagnostics, with the text that was checked. */
  checked: { text: string; diagnostics: Diagnostic[] } | undefined;
}

export function CodeEditor({ checked, ...options }: CodeEditorProps): VNode {
  const host = useRef<HTMLDivElement>(null);
  const [editor, setEditor] = useState<Editor>();
  const [failed, setFailed] = useState(false);

  useLayoutEffect(() => {
    import("./code-mirror.js").then(
      ({ openEditor }) => host.current && setEditor(openEditor(host.current, options)),
      () => setFailed(true),
    );
  }, []);
  useLayoutEffect(() => () => editor?.destroy(), [editor]);
  useLayoutEffect(() => checked && editor?.mark(checked.text, checked.diagnostics), [editor, checked]);
  if (failed) {
    return (
      <Notice tone="bad" alert>
        The editor could not be fetched. Slipway may be busy, or may have been upgraded. Reload this page.
      </Notice>
    );
  }

  return (
    <>
      <div class="editor" ref={host} />
      <div class="problems" role="status">
        {!checked && <p class="muted">Checking…</p>}
        {checked?.diagnostics.map((found) => (
          <button
            key={`${found.line}:${found.column}:${found.message}`}
            type="button"
            onClick={() => editor?.goTo(found)}
          >
            <span
              class={`status-icon ${found.severity === "error" ? "bad" : "wait"}`}
              role="img"
              aria-label={found.severity}
            >
              <Icon name={found.severity === "error" ? "cross" : "warning"} />
            </span>
            {found.line !== null && <span class="muted nowrap">Line {found.line}</span>}
            <span>{found.message}</span>
          </button>
        ))}
        {checked?.diagnostics.length === 0 && (
          <p>
            <span class="status-icon good">
              <Icon name="check" />
            </span>
            No problems
          </p>
        )}
      </div>
    </>
  );
}

import { defaultKeymap, history, historyKeymap, indentWithTab } from "@codemirror/commands";
import { yaml } from "@codemirror/lang-yaml";
import { HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import { lintGutter, lintKeymap, type Diagnostic as Mark, setDiagnostics } from "@codemirror/lint";
import { EditorState, type Text } from "@codemirror/state";
import { EditorView, highlightActiveLine, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { Diagnostic } from "../../base/errors.js";
import { Icon } from "../ui/icon.js";

const colours = HighlightStyle.define([
  { tag: tags.propertyName, color: "var(--accent)" },
  { tag: tags.string, color: "var(--good)" },
  { tag: tags.comment, color: "var(--muted)", fontStyle: "italic" },
  { tag: [tags.punctuation, tags.meta], color: "var(--muted)" },
]);

const theme = EditorView.theme({
  "&": { height: "100%", fontSize: "13px" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { fontFamily: "var(--mono)", lineHeight: "20px" },
  ".cm-content": { padding: "10px 0", caretColor: "var(--text)" },
  ".cm-gutters": { background: "var(--surface)", color: "var(--muted)", border: "none" },
  ".cm-line": { paddingLeft: "14px" },
  ".cm-activeLine": { background: "color-mix(in srgb, var(--accent) 6%, transparent)" },
  ".cm-tooltip, .cm-panels": { background: "var(--surface)", color: "var(--text)", border: "1px solid var(--line)" },
});

function toMark(doc: Text, { line, column, excerpt, severity, message }: Diagnostic): Mark {
  const row = doc.line(Math.min(line ?? 1, doc.lines));
  const from = Math.min(row.from + (column ?? 1) - 1, row.to);
  return {
    from,
    to: Math.min(excerpt ? from + excerpt.length : row.to, row.to),
    severity: severity === "note" ? "info" : severity,
    message,
  };
}

interface CodeEditorProps {
  initial: string;
  readOnly: boolean;
  /** The latest diagnostics, with the text that was checked. */
  checked: { text: string; diagnostics: Diagnostic[] } | undefined;
  onChange(text: string): void;
}

export function CodeEditor({ initial, readOnly, checked, onChange }: CodeEditorProps): VNode {
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView | undefined>(undefined);

  useLayoutEffect(() => {
    // In a shadow root CodeMirror uses adopted style sheets. Elsewhere it needs inline styles, which the CSP bans.
    const root = host.current?.attachShadow({ mode: "open" });
    view.current = new EditorView({
      doc: initial,
      parent: root,
      root,
      extensions: [
        lintGutter(),
        lineNumbers(),
        history(),
        highlightActiveLine(),
        yaml(),
        syntaxHighlighting(colours),
        theme,
        keymap.of([...defaultKeymap, ...historyKeymap, ...lintKeymap, indentWithTab]),
        EditorState.readOnly.of(readOnly),
        EditorView.contentAttributes.of({ "aria-label": "Blueprint", tabindex: "0" }),
        EditorView.updateListener.of((update) => update.docChanged && onChange(update.state.doc.toString())),
      ],
    });
    return () => view.current?.destroy();
  }, []);

  useLayoutEffect(() => {
    const state = view.current?.state;
    if (!state || !checked || !state.doc.eq(state.toText(checked.text))) return;
    view.current?.dispatch(
      setDiagnostics(
        state,
        checked.diagnostics.map((found) => toMark(state.doc, found)),
      ),
    );
  }, [checked]);

  function goTo(diagnostic: Diagnostic): void {
    view.current?.dispatch({
      selection: { anchor: toMark(view.current.state.doc, diagnostic).from },
      scrollIntoView: true,
    });
    view.current?.focus();
  }

  return (
    <>
      <div class="editor" ref={host} />
      <div class="problems" role="status">
        {!checked && <p class="muted">Checking…</p>}
        {checked?.diagnostics.map((found) => (
          <button key={`${found.line}:${found.column}:${found.message}`} type="button" onClick={() => goTo(found)}>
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

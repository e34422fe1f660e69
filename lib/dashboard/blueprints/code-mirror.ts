// Bundled apart and fetched when an editor opens, so it imports only types from the rest of the dashboard.
import { defaultKeymap, history, historyKeymap, indentWithTab } from "@codemirror/commands";
import { yaml } from "@codemirror/lang-yaml";
import { HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import { lintGutter, lintKeymap, type Diagnostic as Mark, setDiagnostics } from "@codemirror/lint";
import { EditorState, type Text } from "@codemirror/state";
import { EditorView, highlightActiveLine, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import type { Diagnostic } from "../../base/errors.js";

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

export interface EditorOptions {
  initial: string;
  readOnly: boolean;
  onChange(text: string): void;
}

export interface Editor {
  /** Marks the diagnostics, unless the text has changed since it was checked. */
  mark(text: string, diagnostics: Diagnostic[]): void;
  goTo(diagnostic: Diagnostic): void;
  destroy(): void;
}

export function openEditor(host: HTMLElement, { initial, readOnly, onChange }: EditorOptions): Editor {
  // In a shadow root CodeMirror uses adopted style sheets. Elsewhere it needs inline styles, which the CSP bans.
  const root = host.attachShadow({ mode: "open" });
  const view = new EditorView({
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
  return {
    mark(text, diagnostics) {
      const { state } = view;
      const marks = diagnostics.map((found) => toMark(state.doc, found));
      if (state.doc.eq(state.toText(text))) view.dispatch(setDiagnostics(state, marks));
    },
    goTo(diagnostic) {
      view.dispatch({ selection: { anchor: toMark(view.state.doc, diagnostic).from }, scrollIntoView: true });
      view.focus();
    },
    destroy: () => view.destroy(),
  };
}

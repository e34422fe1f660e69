import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { CloseButton, Dialog } from "./action.js";

interface ShownOnceProps {
  title: string;
  text: string;
  onClose(): void;
  children: ComponentChildren;
}

/** Shows a new token. The server keeps only a hash, so the token cannot be shown again. */
export function ShownOnce({ title, text, onClose, children }: ShownOnceProps): VNode {
  const [label, setLabel] = useState("Copy");
  const copy = () =>
    navigator.clipboard.writeText(text).then(
      () => setLabel("Copied"),
      () => setLabel("Select it to copy"),
    );
  return (
    <Dialog title={title} onClose={onClose}>
      <div class="form">
        <p>{children}</p>
        <pre class="command">{text}</pre>
        <div class="form-buttons">
          <button type="button" class="button primary" onClick={copy}>
            {label}
          </button>
          <CloseButton label="Done" />
        </div>
      </div>
    </Dialog>
  );
}

import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { RouteName } from "../core/api.js";
import { useCan } from "../core/me.js";
import { Field, type Fields, Form } from "./form.js";
import { Icon, type IconName } from "./icon.js";
import { toast } from "./toast.js";

export function Dialog(props: { title: string; onClose(): void; children: ComponentChildren }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} class="dialog" aria-labelledby={id} onClose={props.onClose}>
      <h2 id={id}>{props.title}</h2>
      {props.children}
    </dialog>
  );
}

export function CloseButton({ label }: { label: string }): VNode {
  return (
    <button type="button" class="button" onClick={(event) => event.currentTarget.closest("dialog")?.close()}>
      {label}
    </button>
  );
}

interface ActionProps {
  /** The button is offered only to those who may call this route. */
  route: RouteName;
  label: string;
  /** The dialog's heading, which says exactly what will be acted on. */
  title: string;
  /** The dialog's button; by default the label. */
  confirm?: string;
  icon?: IconName;
  look?: "primary" | "danger";
  small?: boolean;
  /** Gives the sentence that reports success, if one is needed. */
  run(fields: Fields): Promise<string | undefined>;
  children?: ComponentChildren;
}

/** A button that opens a dialog, so that nothing in production changes by one stray click. */
export function Action({ route, label, title, confirm, icon, look, small, run, children }: ActionProps): VNode | null {
  const [open, setOpen] = useState(false);
  const button = useRef<HTMLButtonElement>(null);
  if (!useCan()(route)) return null;

  async function submit(fields: Fields): Promise<void> {
    const report = await run(fields);
    if (report) toast(report);
    setOpen(false);
    requestAnimationFrame(() => button.current?.focus());
  }

  const classes = ["button", small && "small", look === "primary" && look].filter(Boolean).join(" ");
  const buttons = (
    <>
      <CloseButton label="Back" />
      <button type="submit" class={`button ${look ?? "primary"}`}>
        {confirm ?? label}
      </button>
    </>
  );
  return (
    <>
      <button ref={button} type="button" class={classes} title={title} onClick={() => setOpen(true)}>
        {icon && <Icon name={icon} />}
        {label}
      </button>
      {open && (
        <Dialog title={title} onClose={() => setOpen(false)}>
          <Form onSubmit={submit} buttons={buttons}>
            {children}
          </Form>
        </Dialog>
      )}
    </>
  );
}

export function Reason({ required = false }: { required?: boolean }): VNode {
  return (
    <Field label="Reason" hint={`${required ? "" : "Optional. "}It goes in the audit log.`}>
      <input name="reason" required={required} maxLength={500} autocomplete="off" />
    </Field>
  );
}

interface RemoveProps {
  route: RouteName;
  label?: string;
  /** The thing to remove, as in `the secret API_KEY`. */
  what: string;
  remove(): Promise<unknown>;
  /** The consequences of removing it. */
  children: ComponentChildren;
}

export function Remove({ route, label = "Remove", what, remove, children }: RemoveProps): VNode {
  const run = () => remove().then(() => `${label}d ${what}`);
  return (
    <Action route={route} label={label} title={`${label} ${what}`} look="danger" small run={run}>
      <p>{children}</p>
    </Action>
  );
}

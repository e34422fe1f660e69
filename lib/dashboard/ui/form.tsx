import { type ComponentChildren, cloneElement, type VNode } from "preact";
import { useId, useState } from "preact/hooks";
import { type ApiError, asApiError } from "../core/api.js";
import { Failure } from "./loaded.js";

export class Fields {
  constructor(private readonly data: FormData) {}

  /** The field's value exactly as it was typed. */
  raw(name: string): string {
    const value = this.data.get(name);
    return typeof value === "string" ? value : "";
  }

  text(name: string): string {
    return this.raw(name).trim();
  }

  optional(name: string): string | undefined {
    return this.text(name) || undefined;
  }

  /** The field's value, split at commas and spaces. */
  words(name: string): string[] {
    return this.raw(name)
      .split(/[\s,]+/)
      .filter(Boolean);
  }

  lines(name: string): string[] {
    return this.raw(name)
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
  }

  list<Choice extends string = string>(name: string): Choice[] {
    return this.data.getAll(name) as Choice[];
  }

  has(name: string): boolean {
    return this.data.has(name);
  }

  file(name: string): File | undefined {
    const value = this.data.get(name);
    return value instanceof File && value.name !== "" ? value : undefined;
  }
}

interface FormProps {
  onSubmit(fields: Fields, form: HTMLFormElement): Promise<unknown>;
  /** The buttons are disabled while the form is being sent. */
  buttons: ComponentChildren;
  children?: ComponentChildren;
}

/** Keeps what was typed when the server refuses, and shows why. */
export function Form({ onSubmit, buttons, children }: FormProps): VNode {
  const [busy, setBusy] = useState(false);
  const [error, setError] = useState<ApiError>();

  async function submit(form: HTMLFormElement, submitter: HTMLElement | null): Promise<void> {
    if (busy) return;
    const fields = new Fields(new FormData(form, submitter));
    setBusy(true);
    setError(undefined);
    await onSubmit(fields, form).catch((caught: unknown) => setError(asApiError(caught)));
    setBusy(false);
  }

  return (
    <form
      class="form"
      onSubmit={(event) => {
        event.preventDefault();
        void submit(event.currentTarget, event.submitter);
      }}
    >
      {children}
      {error && <Failure error={error} />}
      <fieldset class="form-buttons" disabled={busy}>
        {buttons}
      </fieldset>
    </form>
  );
}

export function Field({ label, hint, children }: { label: string; hint?: string; children: VNode }): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {cloneElement(children, { id, "aria-describedby": hint && `${id}-hint` })}
      {hint && (
        <p id={`${id}-hint`} class="hint">
          {hint}
        </p>
      )}
    </div>
  );
}

export interface Choice {
  value: string;
  label?: string;
  hint?: string;
}

interface ChoicesProps {
  legend: string;
  name: string;
  type: "checkbox" | "radio";
  choices: Choice[];
  chosen?: string[];
  hint?: string;
  onChange?(value: string, checked: boolean): void;
}

export function Choices({ legend, name, type, choices, chosen = [], hint, onChange }: ChoicesProps): VNode {
  return (
    <fieldset class="field">
      <legend>{legend}</legend>
      {choices.map((choice) => (
        <label key={choice.value} class="check">
          <input
            type={type}
            name={name}
            value={choice.value}
            defaultChecked={chosen.includes(choice.value)}
            onChange={(event) => onChange?.(choice.value, event.currentTarget.checked)}
          />
          <span>
            {choice.label ?? choice.value} {choice.hint && <span class="hint block">{choice.hint}</span>}
          </span>
        </label>
      ))}
      {hint && <p class="hint">{hint}</p>}
    </fieldset>
  );
}

export function Options({ values }: { values: readonly string[] }): VNode {
  return (
    <>
      {values.map((value) => (
        <option key={value} value={value}>
          {value}
        </option>
      ))}
    </>
  );
}

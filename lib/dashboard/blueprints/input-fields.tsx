import type { VNode } from "preact";
import { Choices, Field, type Fields, Options } from "../ui/form.js";
import type { Reading } from "./blueprint.js";

type InputSpec = Reading["inputs"][number];

const fieldName = (input: InputSpec) => `input:${input.name}`;

/** The inputs as text, which the server converts to each input's type. An empty field takes the default. */
export function inputValues(inputs: InputSpec[], fields: Fields): Record<string, string | boolean> {
  const valueFor = (input: InputSpec) =>
    input.type === "boolean" ? fields.has(fieldName(input)) : fields.raw(fieldName(input));
  return Object.fromEntries(inputs.map((input) => [input.name, valueFor(input)]));
}

export function InputField({ input }: { input: InputSpec }): VNode {
  const { type, required, description, options = [] } = input;
  const name = fieldName(input);
  const initial = input.default === undefined ? "" : String(input.default);
  if (type === "boolean") {
    const choices = [{ value: "true", label: description ?? "Yes" }];
    return <Choices legend={input.name} name={name} type="checkbox" choices={choices} chosen={[initial]} />;
  }
  // A select starts at its first option, so the default goes first.
  const control =
    type === "choice" ? (
      <select name={name} required={required && !options.includes("")}>
        <Options values={[...new Set([initial, ...options])]} />
      </select>
    ) : initial.includes("\n") ? (
      <textarea class="code" name={name} required={required} rows={4} defaultValue={initial} />
    ) : type === "number" ? (
      <input name={name} type="number" step="any" required={required} defaultValue={initial} />
    ) : (
      <input name={name} required={required} defaultValue={initial} autocomplete="off" />
    );
  const hint = [description, input.pattern && `Must match ${input.pattern}`].filter(Boolean).join(" · ");
  return (
    <Field label={required ? `${input.name} (required)` : input.name} hint={hint || undefined}>
      {control}
    </Field>
  );
}

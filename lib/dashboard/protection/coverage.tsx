import type { VNode } from "preact";
import { Choices, Field, type Fields } from "../ui/form.js";

const KINDS = [
  { value: "stage", label: "Stages of pipelines" },
  { value: "environment", label: "Environments of blueprints" },
];

export function CoverageFields(): VNode {
  return (
    <>
      <Choices legend="It covers" name="kind" type="radio" choices={KINDS} chosen={["stage"]} />
      <Field label="Stage or environment" hint="A name, or a glob such as prod*.">
        <input name="place" required autocomplete="off" />
      </Field>
      <Field label="Project" hint="Optional. By default every project.">
        <input name="project" autocomplete="off" />
      </Field>
      <Field label="Pipeline or blueprint" hint="Optional. A name or a glob.">
        <input name="pipeline" autocomplete="off" />
      </Field>
    </>
  );
}

export function coverageIn(fields: Fields) {
  const place = fields.text("place");
  return {
    ...(fields.text("kind") === "stage" ? { stage: place } : { environment: place }),
    project: fields.optional("project"),
    pipeline: fields.optional("pipeline"),
  };
}

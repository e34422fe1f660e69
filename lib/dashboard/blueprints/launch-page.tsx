import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { read, write } from "../core/api.js";
import { links } from "../core/links.js";
import { useCan } from "../core/me.js";
import { useLoad } from "../core/query.js";
import { navigate, useAddress } from "../core/router.js";
import { Choices, Field, type Fields, Form } from "../ui/form.js";
import { Icon } from "../ui/icon.js";
import { Card, Notice, Page } from "../ui/layout.js";
import { Diagnostics, Loaded } from "../ui/loaded.js";
import type { Reading, Stored } from "./blueprint.js";
import { InputField, inputValues } from "./input-fields.js";
import { ReleaseFields, releaseOptions } from "./release-fields.js";

const KINDS = [
  { value: "run", label: "A run", hint: "Starts at once." },
  { value: "release", label: "A release", hint: "Can have a file, approvers and a rollback, and is recorded as live." },
];
const ORDERS = [
  { value: "sequential", label: "One after another", hint: "A failure stops the rest." },
  { value: "parallel", label: "All at once" },
];

interface LaunchProps {
  stored: Stored;
  reading: Reading;
  environments: string[];
}

function LaunchForm({ stored: { blueprint, version }, reading, environments }: LaunchProps): VNode {
  const { project, name, mode } = blueprint;
  const [kind, setKind] = useState(
    mode === "release-only" || (mode === "both" && reading.usesReleaseFile) ? "release" : "run",
  );
  const [uploaded, setUploaded] = useState<number>();
  const isRelease = kind === "release";

  async function launch(fields: Fields): Promise<void> {
    const order = {
      project,
      version,
      inputs: inputValues(reading.inputs, fields),
      environments: fields.list("environments"),
    };
    if (isRelease) {
      const options = await releaseOptions(fields, setUploaded).finally(() => setUploaded(undefined));
      const pace = fields.text("order") === "parallel" ? "parallel" : "sequential";
      const { release } = await write("createRelease", {
        ...order,
        ...options,
        blueprint: name,
        title: fields.text("title"),
        mode: pace,
      });
      return navigate(links.release(release.id));
    }
    const { runs } = await write("runBlueprint", { ...order, name, title: fields.optional("title") });
    navigate(runs.length === 1 && runs[0] ? links.run(runs[0].id) : links.runs(blueprint));
  }

  const button = (
    <button type="submit" class="button primary large">
      <Icon name="play" />
      {isRelease ? "Create release" : "Launch"}
    </button>
  );
  return (
    <Form onSubmit={launch} buttons={button}>
      <div class="card card-body">
        {mode === "both" && (
          <Choices legend="Launch as" name="kind" type="radio" choices={KINDS} chosen={[kind]} onChange={setKind} />
        )}
        <Field label="Title" hint={isRelease ? "Such as a version number." : "Optional."}>
          <input name="title" required={isRelease} maxLength={200} autocomplete="off" />
        </Field>
        {environments.length > 0 ? (
          <Choices
            legend="Environments"
            name="environments"
            type="checkbox"
            choices={environments.map((value) => ({ value }))}
            hint="One run for each. With none, it runs once, with the project's own variables and secrets."
          />
        ) : (
          <p class="hint">
            {project} has no <a href="/settings/environments">environments</a>, so this runs once.
          </p>
        )}
        {isRelease && environments.length > 1 && (
          <Choices legend="Order" name="order" type="radio" choices={ORDERS} chosen={["sequential"]} />
        )}
      </div>
      {reading.inputs.length > 0 && (
        <Card title="Inputs">
          {reading.inputs.map((input) => (
            <InputField key={input.name} input={input} />
          ))}
        </Card>
      )}
      {isRelease && <ReleaseFields reading={reading} />}
      {uploaded !== undefined && <progress value={uploaded} aria-label="Upload" />}
    </Form>
  );
}

export function LaunchPage(): VNode {
  const { project = "", name = "", version } = useAddress().query;
  const canLaunch = useCan()("runBlueprint", { project, name });
  const load = () =>
    Promise.all([
      read("getBlueprint", { project, name, version: Number(version) || undefined }),
      read("listProjects", {}),
    ]);
  return (
    <Loaded query={useLoad(JSON.stringify([project, name, version]), load)} page>
      {([stored, { projects }]) => {
        const { blueprint: reading, diagnostics } = stored.reading;
        const environments = projects.find((known) => known.name === project)?.environments ?? [];
        return (
          <Page
            title={`Launch ${name}`}
            trail={[
              ["Blueprints", "/blueprints"],
              [`${name}, version ${stored.version}`, links.blueprint(stored.blueprint, Number(version) || undefined)],
            ]}
            about={reading?.description}
            narrow
          >
            {!canLaunch && (
              <Notice tone="quiet">Launching takes the operator role. An admin can give it to you.</Notice>
            )}
            {canLaunch && reading && <LaunchForm stored={stored} reading={reading} environments={environments} />}
            {!reading && (
              <Notice tone="bad">
                <Diagnostics diagnostics={diagnostics} />
              </Notice>
            )}
          </Page>
        );
      }}
    </Loaded>
  );
}

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { write } from "../core/api.js";
import { links } from "../core/links.js";
import { useCan } from "../core/me.js";
import { useQuery } from "../core/query.js";
import { navigate, useAddress } from "../core/router.js";
import { Field, type Fields, Form, Options } from "../ui/form.js";
import { Icon } from "../ui/icon.js";
import { Card, Empty, Notice, Page } from "../ui/layout.js";
import { Failure, Loaded } from "../ui/loaded.js";
import { Time } from "../ui/time.js";
import { toast } from "../ui/toast.js";
import { MODES, type Mode, type Stored } from "./blueprint.js";
import { CodeEditor } from "./code-editor.js";
import { type Draft, drafts, useCheck, useCloseWarning } from "./draft.js";
import { Outline } from "./outline.js";

const STARTER = `name: hello
description: Greets someone, then checks that it did.

inputs:
  who: { type: string, default: world }

jobs:
  greet:
    steps:
      - name: Say hello
        run: echo "Hello, \${{ inputs.who }}"

  check:
    needs: [greet]
    steps:
      - name: Confirm
        run: echo "Done"
`;

function NameFields({ suggestion }: { suggestion: string | undefined }): VNode {
  const projects = useQuery("listProjects", {}).data?.projects.map(({ name }) => name) ?? [];
  return (
    <div class="field-row">
      <Field label="Project" hint="A new name makes a new project.">
        <input name="project" required list="projects" autocomplete="off" />
      </Field>
      <datalist id="projects">
        <Options values={projects} />
      </datalist>
      <Field label="Name" hint="By default, the name in the text.">
        <input name="name" placeholder={suggestion} autocomplete="off" />
      </Field>
    </div>
  );
}

function Versions({ stored: { blueprint, versions, version: shown } }: { stored: Stored }): VNode {
  return (
    <Card title="Versions" flush>
      <ul class="items versions">
        {versions.map(({ version, savedBy, savedAt }) => (
          <li key={version}>
            <a
              class="plain"
              href={links.blueprint(blueprint, version === blueprint.latest.version ? undefined : version)}
            >
              Version {version}
            </a>
            {version === shown && <span class="tag">shown</span>}
            <span class="muted push">
              {savedBy.name}, <Time iso={savedAt} />
            </span>
          </li>
        ))}
      </ul>
    </Card>
  );
}

function Provenance({ stored: { blueprint, version } }: { stored: Stored }): VNode {
  return (
    <>
      {version !== blueprint.latest.version && (
        <Notice tone="wait">
          This is version {version}, and the latest is {blueprint.latest.version}. Saving makes this text the latest.
        </Notice>
      )}
      {blueprint.pushed && (
        <Notice tone="quiet">
          It comes from <code>{blueprint.pushed.path}</code> in {blueprint.project}. The next push replaces what is
          saved here.
        </Notice>
      )}
    </>
  );
}

function Overtaken({ stored: { blueprint }, onMerged }: { stored: Stored; onMerged(): void }): VNode {
  const { version, savedBy } = blueprint.latest;
  const actions = (
    <>
      <a class="button small" href={links.blueprint(blueprint, version)}>
        Read version {version}
      </a>
      <button type="button" class="button small" onClick={onMerged}>
        Let mine replace it
      </button>
    </>
  );
  return (
    <Notice tone="bad" actions={actions} alert>
      {savedBy.name} saved version {version} while you were editing. Your text is kept here, and is not saved.
    </Notice>
  );
}

/** Without `stored`, the editor creates a new blueprint. */
function Editor({ stored, onRestart }: { stored: Stored | undefined; onRestart(): void }): VNode {
  const can = useCan();
  const blueprint = stored?.blueprint;
  const { version } = useAddress().query;
  const key = blueprint ? links.blueprint(blueprint, Number(version) || undefined) : "new";
  const saved: Draft = { text: stored?.text ?? STARTER, basedOn: blueprint?.latest.version ?? 0 };
  const [initial, setInitial] = useState(() => drafts.read(key) ?? saved);
  const [mode, setMode] = useState(blueprint?.mode ?? "both");
  const [text, setText] = useState(initial.text);
  const { checked, reading, error } = useCheck(text);
  const isUnsaved = text !== saved.text;
  const hasErrors = checked?.diagnostics.some(({ severity }) => severity === "error") ?? false;
  useCloseWarning(isUnsaved);

  async function save(fields: Fields): Promise<void> {
    const { blueprint: now } = await write("saveBlueprint", {
      project: blueprint?.project ?? fields.text("project"),
      name: blueprint?.name ?? fields.optional("name") ?? reading?.name ?? "",
      mode,
      basedOn: initial.basedOn,
      text,
    });
    // What was typed while the save was on its way is still unsaved.
    if (drafts.read(key)?.text === text) drafts.forget(key);
    rebase(now.latest.version);
    toast(`Saved version ${now.latest.version} of ${now.name}`);
    navigate(links.blueprint(now), { replace: true });
  }
  function rebase(basedOn: number): void {
    const draft = drafts.read(key);
    if (draft) drafts.keep(key, { ...draft, basedOn });
    setInitial({ ...initial, basedOn });
  }
  function discard(): void {
    drafts.forget(key);
    onRestart();
  }
  function edit(next: string): void {
    setText(next);
    if (next === saved.text) drafts.forget(key);
    else drafts.keep(key, { text: next, basedOn: initial.basedOn });
  }

  const launch = stored && can("runBlueprint", stored.blueprint) && !isUnsaved && (
    <a
      class="button primary"
      href={links.launch(stored.blueprint, stored.version === saved.basedOn ? undefined : stored.version)}
    >
      <Icon name="play" />
      Launch
    </a>
  );
  const buttons = (
    <>
      {isUnsaved && (
        <button type="button" class="button" onClick={discard}>
          Discard changes
        </button>
      )}
      <button type="submit" class={isUnsaved || !stored ? "button primary" : "button"} disabled={hasErrors}>
        Save
      </button>
    </>
  );
  return (
    <Page
      title={blueprint?.name ?? "New blueprint"}
      trail={[["Blueprints", "/blueprints"]]}
      badge={isUnsaved && <span class="tag">Unsaved changes</span>}
      about={stored && `Version ${stored.version}, in ${stored.blueprint.project}`}
      actions={launch}
    >
      {stored && <Provenance stored={stored} />}
      {stored && isUnsaved && initial.basedOn < saved.basedOn && (
        <Overtaken stored={stored} onMerged={() => rebase(saved.basedOn)} />
      )}
      {error && <Failure error={error} />}
      <div class="split">
        <Card
          title="Text"
          hint={
            can("saveBlueprint") ? "Tab indents. Escape, then Tab, leaves the editor." : "Editing takes the admin role."
          }
          flush
        >
          <CodeEditor initial={initial.text} readOnly={!can("saveBlueprint")} checked={checked} onChange={edit} />
        </Card>
        <div class="stack">
          <Card title="Preview" hint={hasErrors && reading && "As it was before the errors."} flush>
            {reading ? (
              <Outline outline={reading.outline} outdated={hasErrors} />
            ) : (
              <Empty title="The graph shows once the text has no errors" />
            )}
          </Card>
          {can("saveBlueprint") && (
            <div class="card card-body">
              <Form onSubmit={save} buttons={buttons}>
                {!stored && <NameFields suggestion={reading?.name} />}
                <Field label="Launched as">
                  <select value={mode} onChange={(event) => setMode(event.currentTarget.value as Mode)}>
                    {Object.entries(MODES).map(([value, label]) => (
                      <option key={value} value={value}>
                        {label}
                      </option>
                    ))}
                  </select>
                </Field>
              </Form>
            </div>
          )}
          {stored && <Versions stored={stored} />}
        </div>
      </div>
    </Page>
  );
}

function Restartable({ stored }: { stored?: Stored }): VNode {
  const [restarts, setRestarts] = useState(0);
  return <Editor key={restarts} stored={stored} onRestart={() => setRestarts(restarts + 1)} />;
}

function EditStored(): VNode {
  const { project = "", name = "", version } = useAddress().query;
  return (
    <Loaded query={useQuery("getBlueprint", { project, name, version: Number(version) || undefined })} page>
      {(stored) => <Restartable key={stored.version} stored={stored} />}
    </Loaded>
  );
}

export function EditPage({ id }: { id: string }): VNode {
  return id === "new" ? <Restartable /> : <EditStored />;
}

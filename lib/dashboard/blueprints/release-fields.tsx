import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { FileChoice } from "../../control/model/release.js";
import type { Input } from "../core/api.js";
import { useQuery } from "../core/query.js";
import { useAddress } from "../core/router.js";
import { Choices, Field, type Fields, Options } from "../ui/form.js";
import { Card } from "../ui/layout.js";
import { Loaded } from "../ui/loaded.js";
import type { Reading } from "./blueprint.js";
import { upload } from "./upload.js";

type ReleaseOptions = Pick<Input<"createRelease">, "file" | "approvers" | "rollbackPolicy">;

async function chosenFile(fields: Fields, onProgress: (share: number) => void): Promise<FileChoice | undefined> {
  if (fields.has("asset"))
    return { repository: fields.text("repository"), tag: fields.text("tag"), asset: fields.text("asset") };
  const file = fields.file("file");
  return file && upload(file, onProgress);
}

/** Reads what `ReleaseFields` shows, and uploads the file. */
export async function releaseOptions(fields: Fields, onProgress: (share: number) => void): Promise<ReleaseOptions> {
  const delaySeconds = Math.round(Number(fields.text("delay")) * 60);
  return {
    file: await chosenFile(fields, onProgress),
    approvers: fields.list("approvers"),
    rollbackPolicy: fields.has("rollback") ? { job: fields.optional("watched") ?? null, delaySeconds } : null,
  };
}

function FileFields({ required }: { required: boolean }): VNode {
  const [source, setSource] = useState("upload");
  const sources = [
    { value: "upload", label: "Upload it" },
    { value: "github", label: "Take an asset of a GitHub release" },
  ];
  return (
    <>
      <Choices
        legend="Release file"
        name="source"
        type="radio"
        choices={sources}
        chosen={[source]}
        onChange={setSource}
      />
      {source === "upload" ? (
        <Field label="File" hint={`${required ? "" : "Optional. "}Jobs find it at $ORBN_RELEASE_FILE.`}>
          <input name="file" type="file" required={required} />
        </Field>
      ) : (
        <div class="field-row">
          <Field label="Repository">
            <input name="repository" required placeholder="owner/name" />
          </Field>
          <Field label="Tag">
            <input name="tag" required />
          </Field>
          <Field label="Asset">
            <input name="asset" required />
          </Field>
        </div>
      )}
    </>
  );
}

function RollbackFields({ jobs }: { jobs: string[] }): VNode {
  const [isOn, setOn] = useState(false);
  const choices = [{ value: "on", label: "If it fails, go back to the last successful release" }];
  return (
    <>
      <Choices
        legend="Rollback"
        name="rollback"
        type="checkbox"
        choices={choices}
        onChange={(_value, checked) => setOn(checked)}
      />
      {isOn && (
        <div class="field-row">
          <Field label="When this fails">
            <select name="watched">
              <option value="">Any job</option>
              <Options values={jobs} />
            </select>
          </Field>
          <Field label="After this many minutes" hint="Time for someone to call it off.">
            <input name="delay" type="number" min={0} max={10_080} defaultValue="0" />
          </Field>
        </div>
      )}
    </>
  );
}

export function ReleaseFields({ reading }: { reading: Reading }): VNode {
  const { project, name } = useAddress().query;
  return (
    <Card title="Release">
      <FileFields required={reading.usesReleaseFile} />
      <Loaded query={useQuery("listApprovers", { project, name })}>
        {({ approvers }) => (
          <Choices
            legend="Approvers"
            name="approvers"
            type="checkbox"
            choices={approvers.map((value) => ({ value }))}
            hint="All that you choose must agree before anything runs. With none, it starts at once."
          />
        )}
      </Loaded>
      <RollbackFields jobs={reading.outline.map(({ key }) => key)} />
    </Card>
  );
}

import { hasErrors, Invalid, NotFound, Refused } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { isoTime } from "../../base/time.js";
import { readBlueprint } from "../../language/blueprint/index.js";
import { decodeText } from "../../language/discover.js";
import type { Discovered } from "../../language/types.js";
import type { SourceTree } from "../../plan/source-tree.js";
import type { Control } from "../control.js";
import { audit } from "../events/audit.js";
import type { Actor } from "../model/event.js";
import type { Push } from "../model/push.js";
import type { Commit } from "../model/source.js";
import { isNews } from "../repositories/news.js";
import { recordFailedSynthesis, runIdFor } from "../runs/launch.js";
import { ensureProject, getProject } from "../settings/projects.js";
import { compoundId } from "../store/ids.js";
import { BlobKeys, TableKeys } from "../store/keys.js";
import { Table } from "../store/table.js";
import type { BlueprintOrder } from "./launch.js";

export type LaunchMode = "run-only" | "release-only" | "both";

export interface BlueprintVersion {
  version: number;
  /** The hash of the text. */
  content: string;
  savedBy: Actor;
  savedAt: string;
}

export interface StoredBlueprint {
  project: string;
  name: string;
  mode: LaunchMode;
  latest: BlueprintVersion;
  /** Set where a push registered it: its jobs then start in a copy of the repository at this commit. */
  pushed?: { path: string; commit: Commit };
}

type Named = Pick<StoredBlueprint, "project" | "name">;

export const blueprintTable = (control: Control): Table<StoredBlueprint> => new Table(control, TableKeys.blueprints);

const blueprintId = ({ project, name }: Named): string => compoundId(project, name);
const versionId = (version: number): string => String(version).padStart(8, "0");

export const versionTable = (control: Control, named: Named): Table<BlueprintVersion> =>
  new Table(control, TableKeys.blueprintVersions(named.project, named.name));

export async function getBlueprint(control: Control, named: Named): Promise<StoredBlueprint> {
  const blueprint = await blueprintTable(control).get(blueprintId(named));
  if (blueprint) return blueprint;
  const names = (await blueprintTable(control).all(compoundId(named.project))).map(({ name }) => name).join(", ");
  throw new NotFound(
    `${named.project} has no blueprint ${JSON.stringify(named.name)}.${names ? ` It has: ${names}.` : ""}`,
  );
}

export async function blueprintText(control: Control, blueprint: StoredBlueprint, version: number): Promise<string> {
  const found =
    version === blueprint.latest.version
      ? blueprint.latest
      : await versionTable(control, blueprint).get(versionId(version));
  const bytes = found && (await control.blobs.get(BlobKeys.blueprint(found.content)));
  if (bytes === undefined)
    throw new NotFound(`${blueprint.name} has no version ${version}. Its latest is ${blueprint.latest.version}.`);
  return Buffer.from(bytes).toString();
}

export interface BlueprintChange extends Named, Pick<StoredBlueprint, "pushed"> {
  text: string;
  mode?: LaunchMode;
  /** The version that the editor started from, or 0 for a new blueprint. A save over another is refused. */
  basedOn?: number;
}

/** Adds the latest version to the version list, and audits a new version or mode. Safe to repeat. */
async function recordVersion(control: Control, saved: StoredBlueprint, actor: Actor, modeChanged = false) {
  const { project, name, latest, mode } = saved;
  const added = await versionTable(control, saved).create(versionId(latest.version), latest);
  const summary = `Saved version ${latest.version} of the blueprint ${name}, with the launch mode ${mode}`;
  if (added || modeChanged) await audit(control, { type: "setting_changed", actor, project, name, summary });
}

/** Adds a version if the text has changed. Gives undefined, and saves nothing, if `applies` says no. */
async function store(
  control: Control,
  change: BlueprintChange,
  actor: Actor,
  applies: (current: StoredBlueprint | undefined) => boolean = () => true,
): Promise<StoredBlueprint | undefined> {
  const { project, name, text, mode, pushed, basedOn } = change;
  const { diagnostics } = readBlueprint({ path: pushed?.path ?? `${name}.yaml`, content: text });
  if (hasErrors(diagnostics)) throw new Invalid(diagnostics);
  const content = sha256(text);
  await control.blobs.put(BlobKeys.blueprint(content), Buffer.from(text));
  await ensureProject(control, project);

  const savedAt = isoTime(control.clock.now());
  let modeChanged = false;
  const saved = await blueprintTable(control).update(blueprintId(change), (current) => {
    if (!applies(current)) return undefined;
    const version = current?.latest.version ?? 0;
    const same = current?.latest.content === content;
    if (!same && basedOn !== undefined && basedOn !== version) {
      throw new Refused(
        `${name} is now at version ${version}, and your text is based on ${basedOn}. Merge the two, then save.`,
      );
    }
    modeChanged = current !== undefined && mode !== undefined && mode !== current.mode;
    const latest = same ? current.latest : { version: version + 1, content, savedBy: actor, savedAt };
    return { project, name, mode: mode ?? current?.mode ?? "both", latest, pushed: pushed ?? current?.pushed };
  });
  if (saved) await recordVersion(control, saved, actor, modeChanged);
  return saved;
}

export async function saveBlueprint(control: Control, change: BlueprintChange, actor: Actor): Promise<StoredBlueprint> {
  await store(control, change, actor);
  return getBlueprint(control, change);
}

/** Stores a pushed blueprint without launching it. An invalid file makes a failed run and keeps the last version. */
export async function registerPushedBlueprint(
  control: Control,
  push: Push,
  tree: SourceTree,
  file: Discovered,
): Promise<void> {
  const { repository: project, commit } = push;
  const named = { project, name: file.slug };
  const stored = await blueprintTable(control).get(blueprintId(named));
  const held = stored?.pushed?.commit;
  // An earlier attempt may have crashed after storing the blueprint and before listing its version.
  if (stored && held?.sha === commit.sha) await recordVersion(control, stored, stored.latest.savedBy);
  if (!(await isNews(control, push, held))) return;

  const actor: Actor = { kind: "webhook", name: push.pusher };
  const text = decodeText((await tree.read(file.path)) ?? new Uint8Array());
  try {
    if (hasErrors(file.diagnostics)) throw new Invalid(file.diagnostics);
    const change = { ...named, text, pushed: { path: file.path, commit } };
    const saved = await store(control, change, actor, (current) => current?.pushed?.commit.sha === held?.sha);
    // Another push was stored meanwhile, so check again whether this push is newer.
    if (!saved) await registerPushedBlueprint(control, push, tree, file);
  } catch (error) {
    if (!(error instanceof Invalid)) throw error;
    const id = await runIdFor(control, `blueprint/${blueprintId(named)}/${sha256(text)}`);
    const source = { kind: "commit" as const, repository: project, sha: commit.sha };
    const facts = { id, project, source, commit, branch: push.branch, diagnostics: error.diagnostics };
    await recordFailedSynthesis(
      control,
      { ...facts, cause: { kind: "push", actor } },
      { kind: "blueprint", name: file.slug },
    );
  }
}

type StoredOrder = Pick<BlueprintOrder, "project" | "name" | "text" | "path" | "source" | "commit" | "environments">;

/** Builds the order that launches a stored blueprint. Refuses a launch that its mode or project does not allow. */
export async function orderFor(
  control: Control,
  blueprint: StoredBlueprint,
  launch: { as: "run" | "release"; version?: number; environments: string[] },
): Promise<StoredOrder> {
  const { project, name, mode, pushed } = blueprint;
  if (mode !== "both" && mode !== `${launch.as}-only`)
    throw new Refused(`${name} is ${mode}, so it cannot be launched as a ${launch.as}`);
  const known = (await getProject(control, project)).environments;
  const unknown = launch.environments.find((environment) => !known.includes(environment));
  if (unknown !== undefined) {
    throw new Invalid(
      `${project} has no environment ${JSON.stringify(unknown)}. It has ${known.length > 0 ? known.join(", ") : "none"}.`,
    );
  }
  return {
    project,
    name,
    environments: [...new Set(launch.environments)],
    text: await blueprintText(control, blueprint, launch.version ?? blueprint.latest.version),
    path: pushed?.path ?? `${name}.yaml`,
    commit: pushed?.commit ?? null,
    source: pushed ? { kind: "commit", repository: project, sha: pushed.commit.sha } : { kind: "none" },
  };
}

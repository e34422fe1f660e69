import type { Notification } from "../../plan/plan.js";
import { readNotifications } from "../notifications.js";
import type { Reporter } from "../report.js";
import { quote } from "../wording.js";
import { keyOf, nodeOf } from "../yaml/conform.js";
import { child, type Mapping, type Node } from "../yaml/tree.js";
import { literalField } from "./model.js";
import type { BodyDraft, FileDraft } from "./schema.js";

// The parts of a pipeline file that are about the pipeline as a whole.

const EVENTS = [
  "stage_failed",
  "approval_required",
  "stage_auto_rolled_back",
  "stage_rolled_back",
  "stage_rolled_forward",
  "ephemeral_claimed",
  "ephemeral_released",
  "ephemeral_deployment_succeeded",
  "ephemeral_deployment_failed",
];

/** Reports a list of artifacts, and turns it into a map so that its items are checked and can be referred to. */
export function convertArtifactList(root: Mapping, report: Reporter): void {
  const body = child(root, "pipeline");
  const entry = body?.kind === "map" ? body.entries.get("artifacts") : undefined;
  if (body?.kind !== "map" || entry?.value.kind !== "list") return;
  const { items, start, end } = entry.value;
  report.error(
    entry.value,
    "old-layout",
    '"artifacts" must be a map, not a list. Make each artifact\'s name its key, as in "API Image:".',
  );
  const named = items.flatMap((item) => {
    const key = child(item, "name") ?? child(item, "id");
    if (item.kind !== "map" || key?.kind !== "scalar") return [];
    const value: Node = { ...item, entries: new Map([...item.entries].filter(([name]) => name !== "name")) };
    return [[key.text, { key, value }] as const];
  });
  body.entries.set("artifacts", { key: entry.key, value: { kind: "map", entries: new Map(named), start, end } });
}

export function checkVersion(file: FileDraft, report: Reporter): void {
  const { version = "1.0.0" } = file;
  if (version === "1.0.0") return;
  const node = nodeOf(file, "version");
  if (/^1(\.|$)/.test(version))
    report.warning(
      node,
      "invalid-value",
      `Unknown version ${quote(version)}. Slipway reads the file as version "1.0.0".`,
    );
  else report.error(node, "invalid-value", `"version" must be "1.0.0", not ${quote(version)}.`);
}

export function checkHeader(file: FileDraft, body: BodyDraft, report: Reporter): void {
  const node = keyOf(file, "pipeline");
  const written = child(nodeOf(file), "pipeline");
  const hasOld = (key: string) => child(written, key) !== undefined;
  if (
    !body.pipeline_updates_require_approval &&
    !keyOf(body, "pipeline_updates_require_approval") &&
    !hasOld("requires_approval")
  ) {
    report.warning(
      node,
      "missing-key",
      '"pipeline_updates_require_approval" is not set, so it is ALWAYS: every change to this file waits for approval.',
    );
  }
  if (!keyOf(body, "steps") && !hasOld("defaults") && !child(nodeOf(file), "steps")) {
    const message =
      '"pipeline" lacks the key "steps", so its stages deploy nothing. If that is meant, write "steps: []".';
    report[body.artifacts?.size ? "warning" : "error"](node, "missing-key", message);
  }
  const tracks = literalField(body, "tracks", report);
  if (tracks && /[*?[\s]|^refs\//.test(tracks)) {
    report.warning(
      nodeOf(body, "tracks"),
      "invalid-value",
      `"tracks" is one branch's exact name, so ${quote(tracks)} will match no push.`,
    );
  }
  if (body.ephemeral_environments) {
    const message =
      '"ephemeral_environments" is not supported: Slipway deploys the stages, and none of these environments.';
    report.warning(keyOf(body, "ephemeral_environments"), "unsupported", message);
  }
}

export function pipelineNotifications(file: FileDraft, body: BodyDraft, report: Reporter): Notification[] {
  if (file.notifications) {
    const effect = body.notifications ? "which has its own, so this one is ignored" : "and is read as if it were there";
    report.warning(keyOf(file, "notifications"), "old-layout", `"notifications" belongs inside "pipeline", ${effect}.`);
  }
  return readNotifications(body.notifications ?? file.notifications, EVENTS, report);
}

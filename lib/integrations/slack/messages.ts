import type { Button, KnownBlock, MrkdwnElement } from "@slack/web-api";
import { clip, firstLine, shortCommit } from "../../base/text.js";
import { approverStandings, INPUT_LINE, NEVER, stillAwaited } from "../../control/model/approval.js";
import type { AuditEvent } from "../../control/model/event.js";
import type { Run } from "../../control/model/run.js";
import type { Commit } from "../../control/model/source.js";
import { type ApprovalView, hasEnded } from "../../control/model/views.js";
import { type ButtonAction, type ButtonValue, hashOfWarnings } from "./buttons.js";
import { codeBlock, inline, localTime } from "./text.js";

const SECTION_LIMIT = 3000;
const LISTED_COMMITS = 10;

export interface Message {
  /** For notifications and screen readers. Slack makes links in it, so it holds no commit text. */
  text: string;
  blocks: KnownBlock[];
}

export const ANNOUNCEMENTS = {
  stage_failed: ":x:",
  stage_auto_rolled_back: ":rotating_light:",
  stage_rolled_back: ":rewind:",
  stage_rolled_forward: ":fast_forward:",
} satisfies Partial<Record<AuditEvent["type"], string>>;
export type Announcement = keyof typeof ANNOUNCEMENTS;

/** A rollback's or roll-forward's message says how its run stands now, and is edited as that changes. */
function headingOf(kind: Announcement, { status }: Run): string {
  if (kind === "stage_failed") return "failed in";
  const way = {
    stage_auto_rolled_back: "back automatically",
    stage_rolled_back: "back",
    stage_rolled_forward: "forward",
  }[kind];
  if (!hasEnded(status)) return `is rolling ${way} in`;
  if (status === "succeeded") return `was rolled ${way} in`;
  return `${status === "failed" ? "failed to" : "was stopped before it could"} roll ${way} in`;
}

const markdown = (text: string): MrkdwnElement => ({ type: "mrkdwn", text, verbatim: true });
const plain = (text: string) => ({ type: "plain_text" as const, text });
const section = (text: string): KnownBlock => ({ type: "section", text: markdown(text) });

function facts({ project, revision, commit }: Run): KnownBlock {
  const fields = [`*Project*\n${inline(project)}`];
  if (revision !== undefined) fields.push(`*Revision*\n${revision}`);
  if (commit) {
    fields.push(`*Commit*\n\`${shortCommit(commit)}\` ${inline(firstLine(commit.message))}`);
    fields.push(`*Author*\n${inline(commit.author)}`);
  }
  return { type: "section", fields: fields.map(markdown) };
}

function actions(buttons: Button[], link: { label: string; url: string | undefined }): KnownBlock[] {
  const { label, url } = link;
  const elements: Button[] = url
    ? [...buttons, { type: "button", action_id: "open", text: plain(label), url }]
    : buttons;
  return elements.length > 0 ? [{ type: "actions", elements }] : [];
}

/** `notes` say what the stage holds. */
export function eventMessage(
  kind: Announcement,
  run: Run,
  event: Pick<AuditEvent, "stage" | "actor" | "reason">,
  notes: string[],
  url: string | undefined,
): Message {
  const [emoji, says] = [ANNOUNCEMENTS[kind], headingOf(kind, run)];
  const [name, stage] = [inline(run.name), inline(event.stage ?? "its builds")];
  const byWhom = event.actor.kind === "system" ? "" : `, at the request of ${inline(event.actor.name)}`;
  return {
    text: `${name} ${says} ${stage}`,
    blocks: [
      section(`${emoji} *${name}* ${says} *${stage}*${byWhom}`),
      ...(event.reason ? [section(codeBlock(event.reason, SECTION_LIMIT))] : []),
      ...notes.map((note) => section(inline(note, 500))),
      facts(run),
      ...actions([], { label: "Open the run", url }),
    ],
  };
}

function decidingButton({ id, digest, kind, warnings, rules }: ApprovalView, verdict: ButtonAction): Button {
  const [label, style, consequence] =
    verdict === "approved"
      ? ([
          "Approve",
          "primary",
          `The deployment goes on${kind === "release" ? " once all have approved" : rules ? " once it has its approvals" : ""}.`,
        ] as const)
      : (["Reject", "danger", "The deployment fails."] as const);
  return {
    type: "button",
    action_id: verdict,
    text: plain(label),
    style,
    value: JSON.stringify({ approval: id, digest, warned: hashOfWarnings(warnings) } satisfies ButtonValue),
    confirm: {
      title: plain(`${label} this request?`),
      text: plain(consequence),
      confirm: plain(label),
      deny: plain("Back"),
      style,
    },
  };
}

const STANDINGS: Record<ApprovalView["status"], { emoji: string; says: string }> = {
  pending: { emoji: ":raised_hand:", says: "needs approval" },
  approved: { emoji: ":white_check_mark:", says: "was approved" },
  rejected: { emoji: ":no_entry:", says: "was rejected" },
  expired: { emoji: ":hourglass:", says: "was not approved in time" },
  withdrawn: { emoji: ":heavy_minus_sign:", says: "no longer needs approval" },
};

function footnote({ status, decision, expiresAt, kind }: ApprovalView): string {
  if (decision) {
    const comment = decision.comment ? `: ${inline(decision.comment, 1000)}` : "";
    return `${status === "approved" ? "Approved" : "Rejected"} by ${inline(decision.actor.name)}, ${localTime(decision.at)}${comment}`;
  }
  if (status === "withdrawn")
    return `Withdrawn: ${kind === "release" ? "the release was stopped" : kind === "protection" ? "the run has ended, or the rules have changed" : "the run was cancelled, superseded or has failed"}.`;
  if (expiresAt === NEVER) return "Does not expire";
  return `${status === "pending" ? "Expires" : "Expired"} ${localTime(expiresAt)}`;
}

/** Leaves out a definition's diff and a release's inputs, which may hold things that a channel should not see. */
function detailOf({ kind, detail }: ApprovalView): string {
  if (kind === "definition") return "The pipeline's definition has changed. The approval page shows how.";
  const hasInputs = kind === "release" || kind === "protection";
  return detail && codeBlock(hasInputs ? (detail.split(`\n${INPUT_LINE}`)[0] ?? "") : detail, SECTION_LIMIT);
}

function approversOf(approval: ApprovalView): KnownBlock[] {
  const lines = approverStandings(approval).map(({ name, state, at, comment }) => {
    const said = at ? `has ${state}` : "has not approved";
    return `${inline(name, 100)} ${said}${comment ? `: ${inline(comment, 100)}` : ""}`;
  });
  if (approval.rules && approval.status === "pending") lines.push(`Needs ${inline(stillAwaited(approval), 1000)}`);
  return lines.length > 0 ? [section(clip(`*Approvers*\n${lines.join("\n")}`, SECTION_LIMIT))] : [];
}

function commitsOf(commits: Commit[]): KnownBlock[] {
  const lines = commits
    .slice(0, LISTED_COMMITS)
    .map(
      (commit) => `\`${shortCommit(commit)}\` ${inline(firstLine(commit.message), 150)} (${inline(commit.author, 60)})`,
    );
  if (commits.length > LISTED_COMMITS) lines.push("The approval page lists more.");
  return lines.length > 0 ? [section(`*Commits since the live one*\n${lines.join("\n")}`)] : [];
}

/** The same message serves from the request to its end, and has buttons only while it is pending. */
export function approvalMessage(
  run: Run,
  approval: ApprovalView,
  url: string | undefined,
  commits: Commit[] = [],
): Message {
  const { emoji, says } = STANDINGS[approval.status];
  const [name, stage] = [inline(run.name), approval.stage === null ? undefined : inline(approval.stage)];
  const buttons =
    approval.status === "pending" ? [decidingButton(approval, "approved"), decidingButton(approval, "rejected")] : [];
  const detail = detailOf(approval);
  return {
    text: `${name} ${says}${stage ? ` in ${stage}` : ""}`,
    blocks: [
      section(`${emoji} *${name}* ${says}${stage ? ` in *${stage}*` : ""}: ${inline(approval.title, 500)}`),
      ...(detail ? [section(detail)] : []),
      ...(approval.warnings ?? []).map((warning) => section(`:warning: ${inline(warning, 500)}`)),
      ...commitsOf(commits),
      ...approversOf(approval),
      facts(run),
      ...actions(buttons, { label: "Open the approval page", url }),
      { type: "context", elements: [markdown(footnote(approval))] },
    ],
  };
}

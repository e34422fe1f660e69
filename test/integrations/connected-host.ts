import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import type { Control } from "../../lib/control/control.js";
import type { AuditEvent } from "../../lib/control/model/event.js";
import { acceptPush } from "../../lib/control/operations/push.js";
import type { Notifier } from "../../lib/control/ports.js";
import { getRun } from "../../lib/control/runs/runs.js";
import { deliverEvent } from "../../lib/integrations/deliver.js";
import { openLocalHost } from "../../lib/local/host.js";
import { pendingApprovals } from "../control/support/pending-approvals.js";
import { memoryStore } from "../support/credential-store.js";
import { temporaryFolder } from "../support/folders.js";
import type { Files } from "../support/git-repository.js";
import { startGitHubStandIn } from "../support/github-stand-in.js";
import { eventually, pipelineFile } from "../support/sandbox.js";
import { startSlackStandIn } from "../support/slack-stand-in.js";

export const DASHBOARD = "https://slipway.example.com";
export const KIM = { kind: "user", name: "kim@example.com" } as const;
export const GATE = { name: "Sign off", type: "SLIPWAY:APPROVAL:MANUAL" };
export const EVENTS = [
  "approval_required",
  "stage_failed",
  "stage_auto_rolled_back",
  "stage_rolled_back",
  "stage_rolled_forward",
];

/** A pipeline that waits for a person and tells Slack of everything. */
export function pipeline(body: object = {}, slack: object = {}): Files {
  const notifications = { slack: { channel: "#deploys", events: EVENTS, ...slack } };
  return { ".slipway/api/pipeline.yaml": pipelineFile({ steps: [GATE], notifications, ...body }) };
}

interface Options {
  gitHubAs?: "appCredentials" | "tokenCredentials";
  /** By default an event is delivered before `publish` returns, which is the earliest that it can be. */
  notifier?(control: () => Control): Notifier;
}

/** A real control plane and engine, with a repository of its own, connected to both stand-ins. */
export async function connectedHost({ gitHubAs, notifier }: Options = {}) {
  const [github, slack] = await Promise.all([startGitHubStandIn(), startSlackStandIn()]);
  const project = `acme/${randomUUID()}`;
  const repository = github.addRepository(project);
  const events: AuditEvent[] = [];
  const warnings: string[] = [];
  const deliver = (event: AuditEvent) => deliverEvent(control, event, (message) => warnings.push(message));

  const host = await openLocalHost({
    home: join(temporaryFolder(), "home"),
    env: process.env,
    repositories: { [project]: repository.folder },
    notifier(getControl) {
      const { publish } = notifier?.(getControl) ?? { publish: deliver };
      return { publish: (event) => publish(event).finally(() => events.push(event)) };
    },
  });
  const { control } = host;
  control.settings.dashboardUrl = DASHBOARD;
  control.integrations = {
    github: { url: github.url, store: memoryStore(gitHubAs && github[gitHubAs]) },
    slack: { url: slack.apiUrl, store: memoryStore(slack.credentials) },
  };
  onTestFinished(async () => {
    host.engine.close();
    await Promise.all([github.close(), slack.close()]);
  });

  const heard = (type: AuditEvent["type"], run?: string) =>
    eventually(type, () => events.find((event) => event.type === type && (!run || event.run === run)));

  return {
    control,
    github,
    slack,
    project,
    repository,
    events,
    warnings,
    deliver,
    heard,

    /** Commits and pushes, and gives the newest run that this started. */
    async push(files: Files = pipeline(), message = "change") {
      const sha = repository.commit(files, message);
      const before = events.length;
      const commit = { sha, message, author: "tester" };
      const push = { repository: project, branch: "main", defaultBranch: "main", forced: false, pusher: "tester" };
      await acceptPush(control, { ...push, delivery: sha, commit });
      const isStart = ({ type }: AuditEvent) => type === "run_started" || type === "synthesis_failed";
      return { sha, id: (await eventually("a run", () => events.slice(before).findLast(isStart))).run! };
    },

    /** The run's pending request, once it has been announced. */
    async request(run: string) {
      await heard("approval_required", run);
      return (await pendingApprovals(control)).find((approval) => approval.run === run)!;
    },

    async ended(run: string) {
      await heard("run_ended", run);
      return getRun(control, run);
    },
  };
}

export type ConnectedHost = Awaited<ReturnType<typeof connectedHost>>;

/** Publishes nothing, so that a test delivers the events when and how it likes. */
export const held = (): Notifier => ({ publish: async () => {} });

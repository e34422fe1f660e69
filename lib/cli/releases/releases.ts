import { basename } from "node:path";
import type { Client } from "../../api/route.js";
import { releaseRoutes } from "../../api/routes/releases.js";
import { runRoutes } from "../../api/routes/runs.js";
import { Invalid } from "../../base/errors.js";
import { NEVER, refusalOf, releaseApprovers } from "../../control/model/approval.js";
import type { FileChoice, Release, RollbackPolicy } from "../../control/model/release.js";
import { type ApprovalView, hasEnded, type RunSummary } from "../../control/model/views.js";
import { isOver } from "../../control/releases/store.js";
import { BlobKeys } from "../../control/store/keys.js";
import type { LocalHost } from "../../local/host.js";
import { BlobTransfer } from "../../runner/transport/blob-transfer.js";
import { serverUrl } from "../connection/credentials.js";
import { startAndFollow } from "../follow/start.js";
import { releaseFilePath } from "../launch/blueprint.js";
import { parseInputs } from "../terminal/assignments.js";
import { type Cli, serverFlag } from "../terminal/cli.js";
import { confirm, warnOf } from "../terminal/confirm.js";
import { readPages } from "../terminal/pages.js";
import { table } from "../terminal/table.js";
import { elapsed, printable } from "../terminal/terminal.js";
import type { BlueprintOptions } from "./blueprints.js";

export interface ReleaseOptions extends BlueprintOptions {
  title: string;
  file?: string;
  asset?: string;
  sha256?: string;
  parallel?: boolean;
  approver?: string[];
  rollback?: string | true;
  rollbackJob?: string;
  rollbackDelay?: number;
}

type Shown = { release: Release; runs: RunSummary[]; approval?: ApprovalView | null; warnings?: string[] };

/** Streams the file straight to the blob store. */
async function uploadFile(
  cli: Cli,
  client: Client,
  host: LocalHost | undefined,
  path: string,
): Promise<FileChoice & { sha256: string }> {
  const file = releaseFilePath(cli, path);
  const { upload, url, headers } = await client.call(releaseRoutes.createUpload, {});
  const transfer = new BlobTransfer(async (key, mode) =>
    host
      ? host.control.blobs.access(key, mode)
      : { kind: "url", url: new URL(url, serverUrl(cli.server ?? "").origin).href, headers },
  );
  const { sha256 } = await transfer.upload(file, BlobKeys.upload(upload), new AbortController().signal);
  return { upload, sha256, name: basename(file) };
}

async function fileChoice(
  cli: Cli,
  client: Client,
  host: LocalHost | undefined,
  options: ReleaseOptions,
): Promise<FileChoice | undefined> {
  const sha256 = options.sha256?.toLowerCase();
  if (options.file !== undefined) {
    const choice = await uploadFile(cli, client, host, options.file);
    if (sha256 !== undefined && sha256 !== choice.sha256)
      throw new Invalid(`${options.file} has the SHA-256 ${choice.sha256}, not ${sha256}`);
    return choice;
  }
  if (options.asset === undefined && sha256 !== undefined) throw new Invalid("--sha256 needs --file or --asset");
  if (options.asset === undefined) return undefined;
  const [, repository, tag, asset] = /^([^/@]+\/[^/@]+)@(.+)\/([^/]+)$/.exec(options.asset) ?? [];
  if (!repository || !tag || !asset)
    throw new Invalid(`--asset takes OWNER/NAME@TAG/ASSET, and got ${JSON.stringify(options.asset)}`);
  return { repository, tag, asset, sha256 };
}

function policyOf({ rollback, rollbackJob, rollbackDelay }: ReleaseOptions): RollbackPolicy | null {
  if (rollback === undefined && (rollbackJob ?? rollbackDelay) !== undefined)
    throw new Invalid("--rollback-job and --rollback-delay need --rollback");
  if (rollback === undefined) return null;
  const to: RollbackPolicy["to"] =
    rollback === true ? { mode: "last-successful" } : { mode: "release", release: rollback };
  return { job: rollbackJob ?? null, delaySeconds: rollbackDelay ?? 0, to };
}

function rollbackText(cli: Cli, { id, rollback }: Release): string {
  if (rollback === null) return `\`slipway release show ${id}${serverFlag(cli)}\` says what its rollback policy does.`;
  return `Rollback: ${rollback.outcome ?? `due at ${rollback.dueAt}; \`slipway release cancel ${id}${serverFlag(cli)}\` calls it off`}`;
}

/** Follows a new release's runs. A rollback is a separate release, which is reported but not followed. */
async function followRelease(
  cli: Cli,
  options: Partial<ReleaseOptions>,
  start: (client: Client, host?: LocalHost) => Promise<Shown>,
): Promise<void> {
  let id = "";
  await startAndFollow(cli, options, async (client, host) => {
    const { release, runs } = await start(client, host);
    id = release.id;
    const approval =
      release.approvers.length > 0 ? ` Each approver runs \`slipway release approve ${id}${serverFlag(cli)}\`.` : "";
    cli.stderr.write(`Created the release ${id}.${approval}\n`);
    return runs;
  });
  if (cli.exitCode !== 1) return;
  const { release, approval } = await (await cli.client()).call(releaseRoutes.getRelease, { release: id });
  if (release.rollbackPolicy && !release.cancelledBy && !(approval && refusalOf(approval)))
    cli.stderr.write(`${printable(rollbackText(cli, release))}\n`);
}

export function createRelease(cli: Cli, blueprint: string, options: ReleaseOptions): Promise<void> {
  const { project, title, env: environments, approver: approvers, blueprintVersion: version } = options;
  const mode = options.parallel ? "parallel" : "sequential";
  const input = {
    project,
    blueprint,
    title,
    environments,
    approvers,
    version,
    inputs: parseInputs(options.input),
    rollbackPolicy: policyOf(options),
  };
  return followRelease(cli, options, async (client, host) =>
    client.call(releaseRoutes.createRelease, { ...input, mode, file: await fileChoice(cli, client, host, options) }),
  );
}

export function redeployRelease(cli: Cli, release: string, options: Partial<ReleaseOptions>): Promise<void> {
  const input = { release, title: options.title, environments: options.env, approvers: options.approver };
  return followRelease(cli, options, (client) => client.call(releaseRoutes.redeployRelease, input));
}

export async function listReleases(cli: Cli, { project, limit }: { project?: string; limit: number }): Promise<void> {
  const client = await cli.client();
  const releases = await readPages(limit, async (page) => {
    const { releases, next } = await client.call(releaseRoutes.listReleases, { project, ...page });
    return [releases, next];
  });
  const rows = releases.map(({ id, title, blueprint, environments, status, createdAt }) =>
    [id, title, blueprint, environments.join(", "), status.replace("_", " "), `${elapsed(createdAt)} ago`].map(
      printable,
    ),
  );
  cli.print({ releases }, () =>
    rows.length === 0
      ? "There are no releases."
      : table(["RELEASE", "TITLE", "BLUEPRINT", "ENVIRONMENTS", "STATUS", "CREATED"], rows),
  );
}

function releaseText(cli: Cli, { release, runs, approval, warnings = [] }: Shown, suspended: string[]): string {
  const { id, title, status, project, blueprint, version, file, rollback, rollbackOf, comments } = release;
  const refusal = approval && refusalOf(approval);
  const isStopping = release.cancelledBy && !release.rollback && !isOver(release);
  const facts = [
    `${title} (${id}) is ${isStopping ? "being cancelled" : status.replace("_", " ")}`,
    `Blueprint: ${blueprint} of ${project}, version ${version}`,
    ...(file ? [`File: ${file.name}, SHA-256 ${file.sha256}`] : []),
    ...(rollbackOf ? [`Rolls back: ${rollbackOf}`] : []),
    ...(release.restores ? [`Restores: ${release.restores.title} (${release.restores.id})`] : []),
    ...releaseApprovers(release, approval).map(
      ({ name, state, at, comment }) =>
        `Approver: ${name}, ${state}${at ? ` at ${at}` : ""}${comment ? `: ${comment}` : ""}`,
    ),
    ...(refusal ? [refusal] : []),
    ...(approval?.status === "pending" && approval.expiresAt !== NEVER ? [`Expires: ${approval.expiresAt}`] : []),
    ...(rollback ? [rollbackText(cli, release)] : []),
    ...warnings.map((warning) => `warning: ${warning}`),
    ...comments.map(({ actor, text }) => `${actor.name}: ${text}`),
  ];
  const about = ({ id, waiting, error }: RunSummary) => {
    if (suspended.includes(id)) return `Its process has died: \`slipway resume ${id}\` carries it on`;
    return waiting && (refusal || isStopping) ? "Stopping" : (waiting?.reason ?? error ?? "");
  };
  const rows = runs.map((run) => [run.id, run.environment ?? "", run.status, about(run)].map(printable));
  return `${facts.map(printable).join("\n")}\n\n${table(["RUN", "ENVIRONMENT", "STATUS", "ABOUT"], rows)}`;
}

export async function actOnRelease(
  cli: Cli,
  action: "show" | "approve" | "reject" | "comment" | "cancel",
  release: string,
  text?: string,
): Promise<void> {
  const client = await cli.client();
  const calls = {
    show: () => client.call(releaseRoutes.getRelease, { release }),
    async approve() {
      const { warnings = [], state, approval } = await client.call(releaseRoutes.getRelease, { release });
      warnOf(cli, warnings);
      if (warnings.length > 0) await confirm(cli, "Approve it all the same?");
      return client.call(releaseRoutes.approveRelease, {
        release,
        comment: text,
        digest: approval?.digest,
        seen: warnings.length > 0 ? state : undefined,
      });
    },
    reject: () => client.call(releaseRoutes.rejectRelease, { release, comment: text }),
    comment: () => client.call(releaseRoutes.commentOnRelease, { release, text: text ?? "" }),
    cancel: () => client.call(releaseRoutes.cancelRelease, { release, reason: text }),
  };
  const shown = await calls[action]();
  const open = shown.runs.filter(({ status }) => !hasEnded(status));
  const views = await Promise.all(open.map(({ id }) => client.call(runRoutes.getRun, { run: id })));
  const suspended = views.flatMap(({ run }) => (run.suspended ? run.id : []));
  cli.print(shown, () => releaseText(cli, shown, suspended));
}

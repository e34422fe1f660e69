import { Webhooks } from "@octokit/webhooks";
import * as z from "zod";
import { sha256 } from "../../base/hash.js";
import { parseJson } from "../../base/json.js";
import type { Push, Rename } from "../../control/model/push.js";
import { renameOf } from "./rename-event.js";

export const GITHUB_WEBHOOK_PATH = "/webhooks/github";

/** GitHub sends nothing larger. A server should stop reading here. */
export const MAX_WEBHOOK_BYTES = 25 * 1024 * 1024;

/** A push travels in a queue message and is stored in records, and a commit message has no limit of its own. */
const MAX_MESSAGE_LENGTH = 4000;

export interface WebhookRequest {
  headers: Record<string, string | undefined>;
  body: Uint8Array;
}

export interface WebhookOptions {
  secret: string | undefined;
  allows(repository: string): boolean;
  /** By default every branch counts. */
  allowsBranch?(branch: string): boolean;
  enqueue(push: Push): Promise<void>;
  /** Without it, `repository` events are ignored. */
  enqueueRename?(rename: Rename): Promise<void>;
}

export interface WebhookAnswer {
  status: number;
  /** GitHub shows it with the delivery. */
  message: string;
}

const PushEventSchema = z.object({
  ref: z.string(),
  after: z.string().regex(/^[0-9a-f]{40}$/),
  deleted: z.boolean().default(false),
  forced: z.boolean().default(false),
  head_commit: z
    .object({ id: z.string().regex(/^[0-9a-f]{40}$/), message: z.string(), author: z.object({ name: z.string() }) })
    .nullish(),
  pusher: z.object({ name: z.string() }),
  repository: z.object({
    full_name: z.string().regex(/^[\w.-]+\/[\w.-]+$/),
    default_branch: z.string(),
    id: z.number().int().positive().optional().catch(undefined),
    // Other GitHub events give this field as text, so a wrong type is ignored and not refused.
    pushed_at: z.number().optional().catch(undefined),
  }),
});

/** Matches `owner/name` and `owner/*`, ignoring case as GitHub does. */
export function allowList(patterns: string[]): (repository: string) => boolean {
  const allowed = new Set(patterns.map((pattern) => pattern.toLowerCase()));
  return (repository) =>
    allowed.has(repository.toLowerCase()) || allowed.has(repository.toLowerCase().replace(/\/.*/, "/*"));
}

/** As in GitHub's branch rules, `*` stops at a slash and `**` does not. An empty list allows every branch. */
export function branchList(patterns: string[]): (branch: string) => boolean {
  const asExpression = (piece: string) => (piece === "**" ? ".*" : piece === "*" ? "[^/]*" : `\\${piece}`);
  const sources = patterns.map((pattern) => pattern.replace(/\*\*?|[$()+.?[\\\]^{|}]/g, asExpression));
  const allowed = new RegExp(`^(?:${sources.join("|")})$`);
  return (branch) => patterns.length === 0 || allowed.test(branch);
}

/** Verifies a delivery and hands on its push. A failure of `enqueue` is thrown, so that GitHub sees the delivery fail. */
export async function receiveWebhook(request: WebhookRequest, options: WebhookOptions): Promise<WebhookAnswer> {
  const headers = new Map(Object.entries(request.headers).map(([name, value]) => [name.toLowerCase(), value]));
  if (request.body.length > MAX_WEBHOOK_BYTES) return { status: 413, message: "The delivery is larger than 25 MB." };
  if (!options.secret) return { status: 401, message: "No webhook secret is configured, so nothing can be verified." };

  const signature = headers.get("x-hub-signature-256");
  if (!signature) return { status: 401, message: "X-Hub-Signature-256 is missing. Give the webhook its secret." };
  const text = Buffer.from(request.body).toString();
  if (text === "" || !(await new Webhooks({ secret: options.secret }).verify(text, signature))) {
    return { status: 401, message: "The signature does not match. Check the webhook's secret." };
  }

  const event = headers.get("x-github-event");
  if (!event) return { status: 400, message: "X-GitHub-Event is missing." };
  if (event === "ping") return { status: 200, message: "Slipway is listening." };
  const isRename = event === "repository" && options.enqueueRename !== undefined;
  if (event !== "push" && !isRename) return ignored(`only push events start runs, and this is "${event}"`);

  const isForm = headers.get("content-type")?.toLowerCase().startsWith("application/x-www-form-urlencoded");
  const payload = parseJson(isForm ? (new URLSearchParams(text).get("payload") ?? "") : text);
  if (payload === undefined) return { status: 400, message: "The payload is not JSON." };
  if (isRename) return enqueueRename(renameOf(payload), options);
  const parsed = PushEventSchema.safeParse(payload);
  if (!parsed.success) {
    const fields = parsed.error.issues.map((issue) => issue.path.join(".") || "the payload");
    return { status: 400, message: `This is not a push event: check ${fields.join(", ")}.` };
  }

  const delivery = headers.get("x-github-delivery") || sha256(request.body);
  if (!/^[\w-]{1,64}$/.test(delivery)) return { status: 400, message: "X-GitHub-Delivery is not a delivery id." };
  return enqueuePush(parsed.data, delivery, options);
}

async function enqueuePush(
  { ref, after, deleted, forced, head_commit: head, pusher, repository }: z.infer<typeof PushEventSchema>,
  delivery: string,
  options: WebhookOptions,
): Promise<WebhookAnswer> {
  if (!options.allows(repository.full_name)) return ignored(`${repository.full_name} is not an allowed repository`);
  if (!ref.startsWith("refs/heads/")) return ignored(`${ref} is not a branch`);
  const branch = ref.slice("refs/heads/".length);
  if (deleted || /^0+$/.test(after)) return ignored(`the branch ${branch} was deleted`);
  if (options.allowsBranch?.(branch) === false)
    return ignored(`${branch} is not among the installation's \`branches\``);

  const commit = {
    sha: head?.id ?? after,
    message: head?.message.slice(0, MAX_MESSAGE_LENGTH).replace(/\p{Surrogate}$/u, "") ?? "",
    author: head?.author.name ?? pusher.name,
  };
  await options.enqueue({
    delivery,
    repository: repository.full_name,
    repositoryId: repository.id,
    pushedAt: repository.pushed_at,
    branch,
    defaultBranch: repository.default_branch,
    commit,
    forced,
    pusher: pusher.name,
  });
  return { status: 202, message: `Accepted ${commit.sha.slice(0, 7)} on ${branch}.` };
}

async function enqueueRename(rename: Rename | undefined, options: WebhookOptions): Promise<WebhookAnswer> {
  if (!rename) return ignored("the repository was neither renamed nor transferred");
  const { previous, repository } = rename;
  if (![previous, repository].some(options.allows)) return ignored(`${repository} is not an allowed repository`);
  await options.enqueueRename?.(rename);
  const advice = options.allows(repository) ? "" : " Its pushes are ignored until `repositories` has the new name.";
  return { status: 202, message: `Accepted that ${previous} is now ${repository}.${advice}` };
}

function ignored(reason: string): WebhookAnswer {
  return { status: 200, message: `Ignored: ${reason}.` };
}

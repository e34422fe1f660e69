import { join } from "node:path";
import { onTestFinished } from "vitest";
import { localClient } from "../../../lib/cli/connection/connect.js";
import { blueprintTable, blueprintText } from "../../../lib/control/blueprints/blueprints.js";
import { readAudit } from "../../../lib/control/events/audit-search.js";
import type { Push } from "../../../lib/control/model/push.js";
import { acceptPush, deployCommit } from "../../../lib/control/operations/push.js";
import { runTable } from "../../../lib/control/runs/runs.js";
import { openLocalHost } from "../../../lib/local/host.js";
import { temporaryFolder } from "../../support/folders.js";
import { gitRepository } from "../../support/git-repository.js";
import { blueprintFile, job, pipelineFile, script } from "../../support/sandbox.js";

export const SHOP = "acme/shop";
export const actor = { kind: "user", name: "kim" } as const;

/** A pipeline, a registry's package and a blueprint that says `word`. */
export const files = (word: string, pipeline = {}) => ({
  ".slipway/api/pipeline.yaml": pipelineFile({ steps: [script("Deploy", "true")], ...pipeline }),
  ".slipway/ship/blueprint.yaml": blueprintFile({ say: job(`echo ${word}`) }),
  "package.json": "{}",
});

/** A control plane on real git, whose engine starts nothing. */
export async function installation() {
  const root = temporaryFolder();
  const repository = gitRepository(join(root, "shop"));

  /** Opens the state, as `slipway serve --repo NAME=DIR` does. */
  async function serve(repositories: Record<string, string>) {
    const host = await openLocalHost({ home: join(root, "home"), env: {}, repositories });
    onTestFinished(() => host.engine.close());
    host.engine.start = async () => {};
    return host.control;
  }
  const control = await serve({ [SHOP]: repository.folder });
  let deliveries = 0;
  const delivery = (sha: string, more: Partial<Push> = {}): Push => ({
    ...{ delivery: `d${++deliveries}`, repository: SHOP, branch: "main", defaultBranch: "main" },
    ...{ commit: { sha, message: "change", author: "kim" }, forced: false, pusher: "kim", ...more },
  });
  const runs = async (kind = "pipeline") => (await runTable(control).all()).filter((run) => run.kind === kind);

  return {
    root,
    repository,
    control,
    serve,
    delivery,
    runs,
    client: localClient(control, actor),
    push: (sha: string, more: Partial<Push> = {}) => acceptPush(control, delivery(sha, more)),
    deploy: (ref: string) => deployCommit(control, { project: SHOP, name: "api", ref, actor }),
    moveMain: (sha: string) => repository.git("reset", "-q", "--hard", sha),
    commits: async (kind?: string) => (await runs(kind)).map(({ commit }) => commit?.sha),
    summaries: async () => (await readAudit(control, {}, { limit: 1000 })).events.map(({ summary }) => summary),
    /** What the stored blueprint says. */
    async word() {
      const [stored] = await blueprintTable(control).all();
      return /echo (\w+)/.exec(await blueprintText(control, stored!, stored!.latest.version))?.[1];
    },
  };
}

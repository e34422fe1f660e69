import { createRequire } from "node:module";
import { expect, it } from "vitest";
import type { Push, Rename } from "../../../lib/control/model/push.js";
import { followRename, projectOfPush } from "../../../lib/control/repositories/repositories.js";
import { currentName } from "../../../lib/control/repositories/store.js";
import { allowList, receiveWebhook } from "../../../lib/integrations/github/webhook.js";
import { examplePushes, signedDelivery } from "../../support/github-stand-in.js";
import { connectedHost, held } from "../connected-host.js";

async function received(repository: object): Promise<Push> {
  const example = examplePushes().find(({ head_commit, ref }) => head_commit && ref.startsWith("refs/heads/"));
  const payload = { ...example, repository: { ...example.repository, ...repository } };
  const { headers, body } = signedDelivery("secret", JSON.stringify(payload));
  const pushes: Push[] = [];
  const enqueue = async (push: Push) => void pushes.push(push);
  await receiveWebhook({ headers, body: Buffer.from(body) }, { secret: "secret", allows: () => true, enqueue });
  return pushes[0]!;
}

it("takes a push's repository id and time where it has them", async () => {
  expect(await received({ id: 7, pushed_at: 100 })).toMatchObject({ repositoryId: 7, pushedAt: 100 });
  const { repositoryId, pushedAt } = await received({ id: undefined, pushed_at: "2026-01-01T00:00:00Z" });
  expect([repositoryId, pushedAt]).toEqual([undefined, undefined]);
});

it("reports a run from before a rename under the new name", async () => {
  const { control, github, project, push, heard, deliver } = await connectedHost({
    gitHubAs: "tokenCredentials",
    notifier: held,
  });
  const { id } = await push();
  github.addRepository(`${project}-new`);
  for (const full_name of [project, `${project}-new`]) await projectOfPush(control, await received({ full_name }));
  await deliver(await heard("run_started", id));
  expect(github.statuses).toMatchObject([{ repository: `${project}-new` }]);
});

/** A recorded `repository` event, about the repository with the id 7. */
async function announced(action: string, full_name: string, changes: object, allowed = "acme/*") {
  const { examples } = createRequire(import.meta.url)("@octokit/webhooks-examples").find(
    (event: any) => event.name === "repository",
  );
  const example = examples.find((one: any) => one.action === action);
  const payload = { ...example, changes, repository: { ...example.repository, id: 7, full_name } };
  const { headers, body } = signedDelivery("secret", JSON.stringify(payload), { "x-github-event": "repository" });
  const renames: Rename[] = [];
  const { status } = await receiveWebhook(
    { headers, body: Buffer.from(body) },
    {
      secret: "secret",
      allows: allowList([allowed]),
      enqueue: () => Promise.reject(new Error("It is no push")),
      enqueueRename: async (rename) => void renames.push(rename),
    },
  );
  return { status, rename: renames[0]! };
}

const from = (name: string) => ({ repository: { name: { from: name } } });

it("hears of a rename or a transfer where either name is allowed", async () => {
  const owner = { owner: { from: { organization: { login: "old" } } } };
  expect(await announced("transferred", "acme/shop", owner)).toMatchObject({
    status: 202,
    rename: { repositoryId: 7, previous: "old/shop", repository: "acme/shop" },
  });
  expect((await announced("renamed", "acme/store", from("shop"), "acme/shop")).rename.previous).toBe("acme/shop");
  expect(await announced("renamed", "other/store", from("shop"))).toEqual({ status: 200 });
  expect(await announced("created", "acme/store", {})).toEqual({ status: 200 });
});

it("follows a rename without a push, even of a project whose id is not known, and a late push does not undo it", async () => {
  const { control, project, push } = await connectedHost({ gitHubAs: "tokenCredentials", notifier: held });
  await push();
  const { rename } = await announced("renamed", `${project}-new`, from(project.split("/")[1]!), project);
  await followRename(control, rename);
  expect(await currentName(control, project)).toBe(`${project}-new`);

  expect(await projectOfPush(control, await received({ id: 7, full_name: project, pushed_at: 100 }))).toBe(project);
  await followRename(control, { ...rename, repositoryId: 8, repository: "acme/stranger" });
  expect(await currentName(control, project)).toBe(`${project}-new`);
});

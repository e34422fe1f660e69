import { expect, it } from "vitest";
import type { Push } from "../../../lib/control/model/push.js";
import { projectOfPush } from "../../../lib/control/repositories/repositories.js";
import { receiveWebhook } from "../../../lib/integrations/github/webhook.js";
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

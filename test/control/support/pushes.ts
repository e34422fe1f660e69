import { MINUTE } from "../../../lib/base/time.js";
import type { Push } from "../../../lib/control/model/push.js";
import { deployCommit } from "../../../lib/control/operations/push.js";
import { type Action, isOpen, type People } from "./people.js";
import { BROKEN, definitions, PLATFORM } from "./scenario.js";
import { operator, REPOSITORY } from "./team.js";

/** What developers do to the branch, and GitHub to its deliveries. */
export function pushActions(people: People) {
  const { host, random } = people;
  const { team, deeds, monorepo } = people.evidence;
  const versions = definitions(monorepo);
  const sent: Push[] = [];
  let version = "a";

  function commit(): string {
    if (random() < 0.2 && deeds.heads.length > 0) version = people.pick(Object.keys(versions))!;
    const base = monorepo && random() < 0.3 && { "base/main": `${random()}` };
    const sha = team.commit({ ...versions[version], ...base, ...(random() < 0.5 && { "app/main": `${random()}` }) });
    deeds.definitions.set(sha, version);
    deeds.heads.push(sha);
    if (version === BROKEN) version = "a";
    return sha;
  }

  /** A delivery that was not accepted is sent again. */
  function deliver(push: Push): Promise<void> {
    return host.enqueue(push).catch(() => host.clock.sleep(MINUTE).then(() => deliver(push)));
  }

  async function send(sha: string, forced: boolean): Promise<void> {
    const push = team.delivery(sha, { forced });
    sent.push(push);
    if (sent.length > 1 && random() < 0.3) await host.clock.sleep(Math.round(random() * 4 * MINUTE));
    await deliver(push);
  }

  return {
    push: () => send(commit(), false),
    async forcePush() {
      const base = people.pick(host.git.find(REPOSITORY, "main").lineage.slice(1, 3));
      if (base === undefined) return;
      host.git.reset(REPOSITORY, base);
      if (random() < 0.5) return send(commit(), true);
      deeds.heads.push(base);
      return send(base, true);
    },
    redeliver: () => deliver({ ...people.pick(sent)!, ...(random() < 0.3 && { delivery: `${random()}` }) }),
    /** Someone sees that the platform keeps a run waiting, and deploys it again. */
    async mendPlatform(control) {
      const open = (await team.runs()).filter(isOpen);
      if (open.some(({ name }) => name === PLATFORM) || !open.some(({ waiting }) => waiting?.reason.includes(PLATFORM)))
        return;
      await deployCommit(control, { project: REPOSITORY, name: PLATFORM, ref: "main", actor: operator });
    },
    deploy: (control) => deployCommit(control, { project: REPOSITORY, name: "api", ref: "main", actor: operator }),
  } satisfies Record<string, Action>;
}

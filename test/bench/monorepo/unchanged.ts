import { acceptPush } from "../../../lib/control/operations/push.js";
import { gitHubSource } from "../../../lib/integrations/github/source.js";
import { memoryStore } from "../../support/credential-store.js";
import { startGitHubStandIn } from "../../support/github-stand-in.js";
import { CloudHost } from "../../support/simulated-host.js";
import { monorepo, pushOf, REPOSITORY } from "./repository.js";

/** What it takes to skip a push that changes only the README. */
export async function skipPush() {
  const [github, host] = [await startGitHubStandIn(), new CloudHost()];
  const repository = github.addRepository(REPOSITORY);
  let machines = 0;
  host.engine.start = async () => void machines++;
  // Each push has a new connection, with no token and nothing cached, as a cold function has.
  const push = (files: Record<string, string>) => {
    const source = gitHubSource({ store: memoryStore(github.appCredentials), url: github.url });
    return acceptPush({ ...host.control, source }, pushOf(repository.commit(files)));
  };
  try {
    await push(monorepo({ skipsUnchanged: true }));
    const before = { machines, requests: github.requests.length };
    await push({ "README.md": "Words" });
    return {
      skipped: host.published.filter(({ type }) => type === "push_unchanged").length,
      requests: github.requests.length - before.requests,
      machines: machines - before.machines,
      runners: host.calls.length,
    };
  } finally {
    host.close();
    await github.close();
  }
}

import { describe, expect, it } from "vitest";
import { cancelRun } from "../../../lib/control/flow/cancel.js";
import { decide } from "../../../lib/control/operations/decide.js";
import { acceptPush } from "../../../lib/control/operations/push.js";
import { rollBackStage } from "../../../lib/control/operations/rollback.js";
import { addRegistry } from "../../../lib/control/registries/registries.js";
import { packageJson } from "../../steps/custom/registries.js";
import { stage } from "../../support/sandbox.js";
import { connectedHost, DASHBOARD, GATE, held, KIM, pipeline } from "../connected-host.js";

const withApp = (options = {}) => connectedHost({ gitHubAs: "appCredentials", ...options });
const FILE = ".slipway/api/pipeline.yaml";

it.each(["appCredentials", "tokenCredentials"] as const)("with %s, a skipped push says so, once", async (gitHubAs) => {
  const { control, github, push, request, ended, project, repository, heard, deliver } = await connectedHost({
    gitHubAs,
  });
  const { id } = await push(pipeline({ deploy_when_changed: [] }));
  await decide(control, { approval: (await request(id)).id, verdict: "rejected", actor: KIM });
  await ended(id);
  const commit = { sha: repository.commit({ README: "words" }), message: "", author: "kim" };
  const branch = { repository: project, branch: "main", defaultBranch: "main" };
  await acceptPush(control, { ...branch, commit, delivery: "readme", forced: false, pusher: "kim" });
  await deliver(await heard("push_unchanged"));

  const title = "unchanged since #1, which was rejected";
  const shown = [...github.checkRuns, ...github.statuses].filter((one) => (one.head_sha ?? one.sha) === commit.sha);
  expect(shown).toMatchObject([
    gitHubAs === "appCredentials"
      ? { name: "Slipway / api", conclusion: "failure", output: { title } }
      : { context: "Slipway / api", state: "failure", description: title },
  ]);
});

describe("with an App", () => {
  it("one check follows a run from its push to its last stage", async () => {
    const { control, github, push, request, ended, project } = await withApp();
    const stages = [stage("staging", { skip: ["Sign off"] }), stage("production")];
    const { id, sha } = await push(pipeline({ stages }));
    const approval = (await request(id)).id;
    expect(github.checkRuns).toMatchObject([
      {
        name: "Slipway / api",
        repository: project,
        head_sha: sha,
        details_url: `${DASHBOARD}/runs/${id}`,
        status: "in_progress",
        output: { title: "Waiting for approval: Sign off" },
      },
    ]);

    await decide(control, { approval, verdict: "approved", actor: KIM });
    await ended(id);
    expect(github.checkRuns).toMatchObject([
      { status: "completed", conclusion: "success", output: { title: "Deployed to production" } },
    ]);
    const rights = [...github.tokens.values()].filter(
      ({ repositories }) => repositories?.[0] === project.split("/")[1],
    );
    expect(rights.map(({ permissions }) => permissions)).toEqual([{ checks: "write" }]);
  });

  it("each pipeline has its own check, and a broken one has its errors on their lines", async () => {
    const { github, push, heard } = await withApp();
    const broken = pipeline({ steps: [{ ...GATE, goes_after: ["Nothing"] }] })[FILE] as string;
    await push({ ...pipeline(), ".slipway/web/pipeline.yaml": broken });
    await Promise.all([heard("synthesis_failed"), heard("approval_required")]);

    const checks = Object.fromEntries(github.checkRuns.map((check) => [check.name, check]));
    expect(checks["Slipway / api"]).toMatchObject({ status: "in_progress", annotations: [] });
    const { conclusion, annotations, output } = checks["Slipway / web"];
    expect([conclusion, output.title]).toEqual(["failure", expect.stringMatching(/^Invalid: .*Nothing/)]);
    expect(annotations).toMatchObject([{ path: ".slipway/web/pipeline.yaml", annotation_level: "failure" }]);
    const [{ start_line, start_column, end_column }] = annotations;
    expect(broken.split("\n")[start_line - 1]!.slice(start_column - 1, end_column)).toBe("Nothing");
  });

  it("annotations beyond one request's worth all arrive, once", async () => {
    const { github, push, events, deliver } = await withApp();
    await push(
      pipeline({ steps: Array.from({ length: 70 }, (_, n) => ({ name: `Step ${n}`, type: "NO:SUCH:TYPE" })) }),
    );
    for (const event of events) await deliver(event);
    const [{ annotations, output }] = github.checkRuns;
    expect(new Set(annotations.map((note: any) => note.start_line)).size).toBe(70);
    expect(annotations).toHaveLength(70);
    expect(output.summary).toContain("There are 50 more");
  });

  it("a failure's cause is text, and no Markdown", async () => {
    const { control, github, push, request, ended } = await withApp();
    const { id } = await push();
    const comment = "`` @team\n![x](https://example.com/x.png)";
    await decide(control, { approval: (await request(id)).id, verdict: "rejected", actor: KIM, comment });
    await ended(id);
    const [{ conclusion, output }] = github.checkRuns;
    expect([conclusion, output.title]).toEqual(["failure", "Failed in staging"]);
    expect(output.summary).toMatch(/^Cause: ``` Sign off failed: .* `` @team !\[x\]\S+ ```$/m);
  });

  it("a late event cannot reopen a check, and a repeated one sends nothing", async () => {
    const { control, github, push, request, ended, events, deliver } = await withApp({ notifier: held });
    const { id } = await push();
    await request(id);
    await cancelRun(control, id, KIM);
    await ended(id);
    for (const event of [...events.toReversed(), ...events]) await deliver(event);
    expect(github.checkRuns).toMatchObject([{ status: "completed", conclusion: "cancelled" }]);
    expect(github.requests.filter((request) => request.includes("check-runs"))).toHaveLength(1);
  });

  it("a rollback leaves the check of the commit's own run alone", async () => {
    const { control, github, push, ended, project } = await withApp();
    const quick = pipeline({ stages: [stage("staging", { skip: ["Sign off"] })] });
    const first = await push(quick);
    await ended(first.id);
    await ended((await push(quick)).id);
    await ended((await rollBackStage(control, { project, pipeline: "api", stage: "staging", actor: KIM })).id);
    const names = github.checkRuns.filter((check) => check.head_sha === first.sha).map(({ name }) => name);
    expect(names).toEqual(["Slipway / api", "Slipway / api (rollback)"]);
  });

  it("a step registry's failed build is a check too", async () => {
    const { control, github, repository, ended, project } = await withApp();
    const sha = repository.commit({ "package.json": packageJson({ scripts: {} }) });
    const { lastBuild } = await addRegistry(
      control,
      { name: "tools", repository: project, branch: "main", path: "." },
      KIM,
    );
    await ended(lastBuild!.run);
    expect(github.checkRuns).toMatchObject([
      {
        name: "Slipway / tools (step registry)",
        head_sha: sha,
        conclusion: "failure",
        output: { summary: expect.stringContaining("has no build-step-registry") },
      },
    ]);
  });
});

it("with a plain token, a run is a commit status that GitHub accepts whatever its steps are called", async () => {
  const { control, github, push, request, ended, warnings } = await connectedHost({ gitHubAs: "tokenCredentials" });
  const { id, sha } = await push(pipeline({ steps: [{ ...GATE, name: `Ship 🚀 ${"it ".repeat(38)}now` }] }));
  const approval = (await request(id)).id;
  expect(github.statuses.at(-1)).toMatchObject({
    state: "pending",
    description: expect.stringContaining("approval: Ship"),
  });
  await decide(control, { approval, verdict: "approved", actor: KIM });
  await ended(id);
  expect(github.statuses.at(-1)).toMatchObject({
    sha,
    context: "Slipway / api",
    state: "success",
    target_url: `${DASHBOARD}/runs/${id}`,
  });
  expect([github.checkRuns, warnings]).toEqual([[], []]);
});

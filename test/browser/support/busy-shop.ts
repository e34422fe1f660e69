import { stringify } from "yaml";
import { pipelineFile, REPOSITORY, Sandbox, script, stage } from "../../support/sandbox.js";

export const SIGN_OFF = {
  name: "Sign-off",
  type: "SLIPWAY:APPROVAL:MANUAL",
  params: { message: "Revision ${{ trigger.revision }} has passed staging. Put it in ${{ stage.name }}?" },
};

/** A command that waits for the test to `touch` a name. */
export const untilTouched = (name: string) => `until [ -e "$OUT/${name}" ]; do sleep 0.05; done`;

const shell = (steps: Record<string, string>, more = {}) => ({
  ...more,
  steps: Object.entries(steps).map(([name, run]) => ({ name, run })),
});

const CATALOG = stringify({
  name: "catalog",
  description: "Packs the catalog, and installs it in a zone.",
  inputs: {
    zone: { type: "choice", required: true, options: ["north", "south"], default: "south" },
    batch: { type: "number", default: 50, description: "Rows in one transaction." },
    broken: { type: "boolean", default: false, description: "Fail the migration" },
  },
  jobs: {
    pack: shell({ Render: "printf '\\033[32m✓\\033[0m rendered %s\\n' prices pages" }),
    lint: shell({ Lint: "echo clean" }),
    migrate: shell(
      {
        Connect: "echo Connected to ${{ inputs.zone }}",
        Apply:
          "seq -f 'Applied migration %03g' 12\nif ${{ inputs.broken }}; then printf '\\033[1;31mcolumn sku exists\\033[0m\\n'; exit 3; fi",
        Verify: "echo verified",
      },
      { needs: ["pack"] },
    ),
    install: shell({ Install: "echo installed" }, { needs: ["migrate", "lint"] }),
  },
});

const twoStages = [stage("staging"), stage("production")];

function pipelines(revision: number): Record<string, string> {
  return {
    ".slipway/api/pipeline.yaml": pipelineFile({
      stages: [
        stage("staging", { skip: ["Sign-off"] }),
        stage("production", { skip: revision === 1 ? ["Sign-off"] : [] }),
      ],
      steps: [SIGN_OFF, script("Install", "echo Installing ${{ trigger.sha }}")],
    }),
    ".slipway/search/pipeline.yaml": pipelineFile({
      stages: twoStages,
      steps: [script("Reindex", revision === 1 ? "echo done" : "echo The index is locked; exit 1")],
    }),
    ".slipway/worker/pipeline.yaml": pipelineFile({
      pipeline_updates_require_approval: "ALWAYS",
      stages: twoStages,
      steps: [script("Restart", `echo ${revision * 2} workers`)],
    }),
  };
}

/** A server with something in every state that the dashboard draws. Gives the address of each view. */
export async function busyShop() {
  const sandbox = new Sandbox();
  const first = sandbox.commit(
    {
      ...pipelines(1),
      ".slipway/catalog/blueprint.yaml": CATALOG,
      "package.json": "not JSON, so that the build of a registry fails at once",
    },
    "Open the shop",
  );
  const server = await sandbox.serve("--tags", "local");
  const { project, environments } = { project: REPOSITORY, environments: ["staging", "production"] };
  await server.push(first);
  for (const name of ["api", "search", "worker"]) {
    await server.runWhere(`${name} to deploy`, (run) => run.name === name && run.status === "succeeded");
  }
  await server.api("POST", "/api/pipelines/search/stages/production/stop", { reason: "The sale is on" });
  sandbox.commit({}, "Round prices half up");
  await server.push(
    sandbox.commit(
      { ...pipelines(2), ".slipway/mail/pipeline.yaml": "pipeline:\n  stagse: []\n" },
      "Cache the price list for a minute",
    ),
  );

  await server.api("PUT", "/api/projects", { name: project, environments });
  await server.api("PUT", "/api/secrets/NPM_TOKEN", { value: "not-a-real-token" });
  await server.api("PUT", "/api/variables/CHANNEL", { value: "stable" });
  await server.api("PUT", "/api/users", { name: "approver@example.com", roles: ["approver"] });
  await server.api("POST", "/api/tokens", { name: "nightly", roles: ["operator"] });
  await server.api("POST", "/api/agents", { name: "deploy-1", tags: ["warehouse"] });
  await server.api("POST", "/api/registries", { repository: project });
  const count = stringify({ jobs: { count: shell({ Count: "true" }, { tags: ["warehouse"] }) } });
  await server.api("PUT", "/api/blueprints/stocktake", { project, text: count });
  const stuck = await server.api("POST", "/api/blueprints/stocktake/runs", { project });
  const me = (await server.api("GET", "/api/me")).actor.name;
  const order = { project, blueprint: "catalog", environments: ["staging"] };
  await server.api("POST", "/api/releases", { ...order, title: "Spring prices" });
  await server.runWhere("the release", (run) => run.release !== null && run.status === "succeeded");
  const { release } = await server.api("POST", "/api/releases", {
    ...order,
    environments,
    title: "Summer prices",
    approvers: [me, "approver@example.com"],
  });
  await server.api("POST", "/api/blueprints/catalog/runs", { project, inputs: { broken: true } });

  const runOf = (name: string, status: string) =>
    server.runWhere(`${name} to be ${status}`, (run) => run.name === name && run.status === status);
  const [waiting, changed, failed] = [
    await runOf("api", "waiting"),
    await runOf("worker", "waiting"),
    await runOf("catalog", "failed"),
  ];
  await runOf("search", "failed");
  const named = (name: string) => new URLSearchParams({ project, name });
  const settings = [
    "protection",
    "secrets",
    "variables",
    "environments",
    "registries",
    "agents",
    "integrations",
    "users",
    "teams",
    "tokens",
    "audit",
  ];
  const views: Record<string, string> = {
    overview: "/",
    pipeline: `/pipeline?${named("search")}`,
    runs: "/runs",
    "run-waiting": `/runs/${waiting.id}`,
    "run-parameters": `/runs/${waiting.id}?view=events&tab=parameters&job=${waiting.jobs.find((job) => job.status === "succeeded")?.id}`,
    "run-evidence": `/runs/${failed.id}/evidence`,
    "run-stuck": `/runs/${stuck.runs[0].id}`,
    "run-failed": `/runs/${failed.id}`,
    "run-timeline": `/runs/${failed.id}?view=timeline&tab=parameters`,
    "run-invalid": `/runs/${(await runOf("mail", "failed")).id}`,
    approval: `/approvals/${waiting.approvals[0]?.id}`,
    "approval-definition": `/approvals/${changed.approvals[0]?.id}`,
    blueprints: "/blueprints",
    editor: `/blueprints/edit?${named("catalog")}`,
    "editor-new": "/blueprints/new",
    launch: `/blueprints/launch?${named("catalog")}`,
    releases: "/releases",
    release: `/releases/${release.id}`,
    ...Object.fromEntries(settings.map((section) => [`settings-${section}`, `/settings/${section}`])),
    login: `/login?name=laptop&hash=${"ab12".repeat(16)}`,
    missing: "/runs/no-such-run",
  };
  return { server, views };
}

import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { S3 } from "@aws-sdk/client-s3";
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from "vitest";
import { runnerRoutes } from "../../../lib/api/runner-routes.js";
import type { RunView } from "../../../lib/control/model/views.js";
import { localBlobs } from "../../../lib/local/blobs.js";
import { literal } from "../../../lib/plan/value.js";
import { httpRunnerService } from "../../../lib/runner/transport/http-service.js";
import type { AwsRole } from "../../../lib/step-kit/protocol.js";
import { PATIENTLY, secret, type TestJob, text } from "../../runner/harness.js";
import { checkoutOf, grant, HOME, type StepOptions, StepRun } from "../../steps/support/step-run.js";
import { zipOf } from "../../steps/support/zip.js";
import { temporaryFolder } from "../../support/folders.js";
import { serveOnLoopback } from "../../support/loopback-server.js";
import { eventually, pipelineFile, Sandbox, script, stage } from "../../support/sandbox.js";
import { type Emulator, startEmulator } from "../support/emulator.js";
import { useTools } from "./tools.js";

const BACKEND = 'terraform {\n  backend "s3" {}\n}\n';
const SIZED = `${BACKEND}
variable "size" {}
resource "terraform_data" "server" { input = var.size }
output "size" { value = terraform_data.server.output }`;

let emulator: Emulator;
let s3: S3;
let restore: () => void;

beforeAll(async () => {
  emulator = await startEmulator();
  restore = useTools(emulator.endpoint);
  // In the CI/CD account alone, so a backend that used the stage's role would not find it.
  s3 = new S3({ ...emulator.config, credentials: { accessKeyId: HOME.accountId, secretAccessKey: "test" } });
  await s3.createBucket({ Bucket: "state" });
});

afterAll(async () => {
  restore?.();
  await emulator?.stop();
});

/** Steps of one `pipeline` share their state. */
function terraform(pipeline: string, module: string, params: object, options: StepOptions = {}): StepRun {
  return new StepRun(
    "DEVRAMPS:TERRAFORM:SYNTHESIZE",
    { source: "/infra", ...params },
    { checkout: checkoutOf({ "infra/main.tf": module }), ...options, assignment: { name: pipeline, jobKey: "infra" } },
  );
}

async function keys(Prefix: string): Promise<string[]> {
  return (await s3.listObjectsV2({ Bucket: "state", Prefix })).Contents?.map(({ Key }) => Key!) ?? [];
}

async function state(Key: string): Promise<any> {
  return JSON.parse(await (await s3.getObject({ Bucket: "state", Key })).Body!.transformToString());
}

function storedPlan(run: StepRun): string {
  const folder = join(run.blobFolder, "runs/run-1/job");
  return join(folder, readdirSync(folder)[0]!);
}

it("applies additions at once, asks before a change, and needs no approval for an empty plan", async () => {
  expect((await terraform("modes", SIZED, { variables: { size: "small" } }).finish()).outputs).toEqual({
    size: "small",
  });
  expect(await keys("modes/")).toEqual(["modes/beta/infra.tfstate"]);

  const change = await terraform("modes", SIZED, { variables: { size: "enormous" } }).finish();
  expect(change.result.status).toBe("approval");
  expect(change.result.context).toContain("Plan: 1 to change.\nchange terraform_data.server\n");
  expect(change.result.context).not.toMatch(/enormous|small/);
  expect((await state("modes/beta/infra.tfstate")).outputs.size.value).toBe("small");
  expect((await change.call("approved")).outputs).toEqual({ size: "enormous" });

  const empty = await terraform("modes", SIZED, {
    variables: { size: "enormous" },
    requires_approval: "ALWAYS",
  }).finish();
  expect(empty.outputs).toEqual({ size: "enormous" });
  expect((await terraform("modes", BACKEND, { requires_approval: "NEVER" }).finish()).outputs).toEqual({});
});

it("says that it begins a change before each apply, and at no other time", async () => {
  const begun = (run: StepRun) => run.calls.map((call) => call.changesBegun);
  const sized = (size: string) => terraform("begun", SIZED, { variables: { size } }).finish();
  expect(begun(await sized("small"))).toEqual([1]);
  expect(begun(await sized("small"))).toEqual([0]);
  expect(begun(await (await sized("large")).call("approved"))).toEqual([0, 1]);
});

it("applies nothing and ends as cancelled where the change is refused, also over HTTP and after an approval", async () => {
  const refusal = "A rollback has reserved the stage";
  const refused = (requires_approval: string) =>
    terraform("refused", SIZED, { variables: { size: "small" }, requires_approval }, { refusal });
  const overHttp = async (job: TestJob) => {
    const server = await serveOnLoopback(runnerRoutes(job.service, localBlobs(job.blobFolder)));
    onTestFinished(() => server.close());
    return httpRunnerService(server.url);
  };
  const cancelled = { status: "cancelled", error: refusal };
  expect((await refused("NEVER").call("start", overHttp)).result).toEqual(cancelled);

  const approved = await refused("ALWAYS").finish();
  expect(approved.result.status).toBe("approval");
  expect((await approved.call("approved")).result).toEqual(cancelled);
  expect(await keys("refused/")).toEqual([]);
});

it("applies the very plan that was approved, on another machine", async () => {
  // A module from outside the repository, whose next release comes out while the plan waits.
  const outside = join(temporaryFolder(), "module.zip");
  const release = (value: string) =>
    writeFileSync(outside, zipOf({ "main.tf": 'output "value" { value = file("${path.module}/value") }', value }));
  release("as approved");
  const module = `${BACKEND}
    variable "password" { type = string }
    variable "shape" { type = any }
    module "shared" { source = "${outside}" }
    resource "terraform_data" "a" { input = module.shared.value }
    output "planned" { value = plantimestamp() }
    output "value" { value = terraform_data.a.output }
    output "shape" { value = var.shape }
    output "token" {
      value     = "token-\${length(var.password)}"
      sensitive = true
    }
    output "echo" { value = var.password }`;
  const shape = { zones: ["a", "b"], count: 2, text: "${not.expanded}" };
  const variables = { kind: "map", entries: { password: text(secret("DB")), shape: literal(shape) } };
  const run = terraform(
    "exact",
    module,
    { variables, requires_approval: "ALWAYS" },
    { secrets: { DB: "hunter2-hunter2" } },
  );
  await run.finish();
  expect(run.result.context).toContain("create terraform_data.a");
  expect(readFileSync(storedPlan(run)).subarray(0, 2)).not.toEqual(Buffer.from([0x1f, 0x8b]));
  expect(await keys("exact/")).toEqual([]);

  release("changed since");
  const [, planned] = /planned += "(.+)"/.exec(run.log)!;
  await vi.waitUntil(() => Date.now() > Date.parse(planned!) + 1000, PATIENTLY);
  await run.call("approved");
  expect(run.outputs).toMatchObject({ value: "as approved", planned, shape });
  expect(run.result.outputs.token.parts).toEqual([{ kind: "sensitive", value: "token-15" }]);
  expect(run.log + JSON.stringify(run.calls.map((call) => call.result))).not.toContain("hunter2");
  expect(run.log).not.toContain("token-15");
});

it("runs from a laptop with --aws, where the approval of a stale plan does not carry over to the next", async () => {
  const params = { source: "/infra", variables: { size: "ours" }, requires_approval: "ALWAYS" };
  const steps = [
    { name: "Provision", id: "infra", type: "DEVRAMPS:TERRAFORM:SYNTHESIZE", params },
    script("Use", 'echo ${{ steps.infra.size }} > "$OUT/trace"'),
  ];
  const stages = [stage("beta", { account_id: HOME.accountId })];
  const laptop = new Sandbox({
    ".devramps/laptop/pipeline.yaml": pipelineFile({ stages, steps }),
    "infra/main.tf": SIZED,
  });
  Object.assign(laptop.env, { AWS_ACCESS_KEY_ID: HOME.accountId, SLIPWAY_STATE_BUCKET: "state" });
  const { done, output } = laptop.start(["run", "--aws"]);
  const asked = async (plan: string) => {
    await eventually(plan, () => output().includes(plan), 200);
    return eventually("its request", async () => {
      const run = await laptop.firstRun("runs");
      return run.approvals.at(-1)?.status === "pending" && run;
    }) as Promise<RunView>;
  };

  const { id } = await asked("1 to add");
  await terraform("laptop", SIZED, { variables: { size: "theirs" } }).finish();
  await laptop.slipway("approve", id);
  const { approvals } = await asked("0 to add, 1 to change");
  expect(approvals.map(({ status }) => status)).toEqual(["approved", "pending"]);
  expect(approvals[1]!.detail).toMatch(/was not applied\.\nPlan: 1 to change/);
  expect((await state("laptop/beta/infra.tfstate")).outputs.size.value).toBe("theirs");

  await laptop.slipway("approve", id);
  expect((await done).code, output()).toBe(0);
  expect(laptop.trace()).toEqual(["ours"]);
});

it.each(["terraform", "opentofu"])(
  "gives %s ephemeral variables at the apply, and keeps each output exact",
  async (engine) => {
    const seen = join(temporaryFolder(), "seen");
    const module = `${BACKEND}
    variable "key" {
      type      = string
      ephemeral = true
    }
    variable "lasting" {}
    resource "terraform_data" "zone" {
      provisioner "local-exec" { command = "printf %s \${var.key} > ${seen}" }
    }
    output "certificate" { value = null }
    output "numbers" { value = { id = 9007199254740993, half = 0.5, text = "a \\" 9007199254740993", none = null } }`;
    const secrets = { KEY: "first-value" };
    const variables = { kind: "map", entries: { key: text(secret("KEY")), lasting: text(secret("KEY")) } };
    const run = await terraform(
      engine,
      module,
      { engine, variables, requires_approval: "ALWAYS" },
      { secrets },
    ).finish();
    expect(run.result.context, run.log).toContain("create terraform_data.zone");
    secrets.KEY = "rotated-value";
    expect((await run.call("approved")).outputs).toEqual({
      certificate: null,
      numbers: { id: "9007199254740993", half: 0.5, text: 'a " 9007199254740993', none: null },
    });
    expect(readFileSync(seen, "utf8")).toBe("rotated-value");
    expect(run.log).toContain(engine === "opentofu" ? "Using tofu" : "Using terraform");
    expect(await keys(`${engine}/`)).toEqual([`${engine}/beta/infra.tfstate`]);
  },
);

it("leaves out the large output that no step reads, and says so", async () => {
  const list = (name: string, length: number) =>
    `output "${name}" { value = [for n in range(${length}) : sha512(n)] }\n`;
  const laptop = (reads: string[]) => {
    const steps = [
      { name: "Provision", id: "infra", type: "DEVRAMPS:TERRAFORM:SYNTHESIZE", params: { source: "/infra" } },
      script("Use", reads.map((name) => `echo \${{ steps.infra.${name}[0] }} > "$OUT/trace"`).join("\n")),
    ];
    const sandbox = new Sandbox({
      ".devramps/large/pipeline.yaml": pipelineFile({ stages: [stage("beta", { account_id: HOME.accountId })], steps }),
      "infra/main.tf": BACKEND + list("wanted", 400) + list("unread", 300),
    });
    Object.assign(sandbox.env, { AWS_ACCESS_KEY_ID: HOME.accountId, SLIPWAY_STATE_BUCKET: "state" });
    return sandbox.start(["run", "--aws"]);
  };
  const one = laptop(["wanted"]);
  expect((await one.done).code, one.output().slice(-2000)).toBe(0);
  expect(one.output()).toContain("The output unread is left out");
  const both = laptop(["wanted", "unread"]);
  expect((await both.done).code).toBe(1);
  expect(both.output()).toContain("no room for what later steps read: wanted");
});

it("refuses a stored plan that has been altered", async () => {
  const run = await terraform("altered", SIZED, { variables: { size: "a" }, requires_approval: "ALWAYS" }).finish();
  writeFileSync(storedPlan(run), readFileSync(storedPlan(run)).reverse());
  expect((await run.call("approved")).error).toContain("is not the one that was approved");
  expect(await keys("altered/")).toEqual([]);
});

it("takes over existing state with state_key, also from a laptop, with or without a role for the stage", async () => {
  const params = { variables: { size: "a" }, state_key: "legacy/shop.tfstate" };
  await terraform("before", SIZED, params).finish();
  vi.stubEnv("AWS_ACCESS_KEY_ID", HOME.accountId);
  onTestFinished(() => void vi.stubEnv("AWS_ACCESS_KEY_ID", "test"));
  for (const assumed of [undefined, "stage"]) {
    const credentials = (role: AwsRole) => (role === assumed ? grant(role) : { kind: "ambient" as const });
    const run = await terraform("after", SIZED, { ...params, requires_approval: "ALWAYS" }, { credentials }).finish();
    expect(run.outputs).toEqual({ size: "a" });
  }
  expect([...(await keys("before/")), ...(await keys("after/"))]).toEqual([]);
});

it("locks the state while it applies; a cancel interrupts once, keeps what was made and frees the lock", async () => {
  const started = join(temporaryFolder(), "started");
  const module = `${BACKEND}
    resource "terraform_data" "first" {}
    resource "terraform_data" "slow" {
      depends_on = [terraform_data.first]
      provisioner "local-exec" { command = "touch ${started}; exec sleep 200" }
    }`;
  const run = terraform("cancel", module, {});
  const ended = run.finish();
  await vi.waitUntil(() => existsSync(started), { ...PATIENTLY, timeout: 200_000 });
  expect(await keys("cancel/")).toContain("cancel/beta/infra.tfstate.tflock");
  run.cancel();
  await ended;
  expect(run.result.status).toBe("cancelled");
  expect(run.log.match(/interrupts? received/gi)).toEqual(["Interrupt received"]);
  expect(await keys("cancel/")).toEqual(["cancel/beta/infra.tfstate"]);
  expect((await state("cancel/beta/infra.tfstate")).resources[0].name).toBe("first");
});

it("reports the lock that a killed Terraform leaves, with its id, and never breaks it", async () => {
  const dies = `${BACKEND}
    resource "terraform_data" "a" {
      provisioner "local-exec" { command = "kill -KILL $PPID" }
    }`;
  const killed = await terraform("locked", dies, {}).finish();
  const { ID } = await state("locked/beta/infra.tfstate.tflock");
  expect(killed.error).toContain(`terraform force-unlock ${ID}`);

  const next = await terraform("locked", SIZED, { variables: { size: "a" } }).finish();
  expect(next.error).toContain(`s3://state/locked/beta/infra.tfstate is locked: lock ${ID}`);
  expect((await state("locked/beta/infra.tfstate.tflock")).ID).toBe(ID);
});

it("fails for a variable that is undeclared or missing", async () => {
  const undeclared = await terraform("variables", SIZED, { variables: { size: "a", colour: "b" } }).finish();
  expect(undeclared.error).toContain("does not declare: colour. It declares: size");
  const missing = await terraform("variables", SIZED, {}).finish();
  expect(missing.error).toContain("Error: No value for required variable\n  on main.tf line 5");
  expect(await keys("variables/")).toEqual([]);
});

it("keeps values out of the error, which goes to Slack and GitHub", async () => {
  const module = `${BACKEND}
    variable "size" {}
    resource "terraform_data" "a" {
      lifecycle {
        precondition {
          condition     = var.size == "small"
          error_message = "Too big."
        }
      }
    }`;
  const run = await terraform("values", module, { variables: { size: "enormous" } }).finish();
  expect(run.error).toContain("Error: Resource precondition failed");
  expect(run.error).not.toContain("enormous");
  expect(run.log).toContain("enormous");
});

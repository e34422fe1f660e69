import { describe, expect, test } from "vitest";
import { compareDefinitions as compareWith } from "../../lib/language/pipeline/changes.js";
import type { Definition } from "../../lib/language/types.js";
import { builtInSteps } from "../../lib/steps/index.js";
import { errorsOf, type Files, pipelineFile, readPipelineFile } from "./support.js";

const compareDefinitions = (approved: Definition, next: Definition) => compareWith(approved, next, builtInSteps);

const BETA =
  '  - { name: beta, account_id: "100000000001", region: eu-west-1, skip: [soak], vars: { review: NEVER } }\n';
const LIVE =
  '  - { name: live, account_id: "100000000002", region: eu-west-2, vars: { review: ALWAYS }, auto_rollback_alarm_name: errors }\n';
const APPROVED = `pipeline_updates_require_approval: DESTRUCTIVE_CHANGES_ONLY
stage_defaults: { deployment_time_window: PACIFIC_WORKING_HOURS }
stages:
${BETA}${LIVE}steps:
  - { name: Infra, type: "DEVRAMPS:TERRAFORM:SYNTHESIZE", params: { source: /, requires_approval: "\${{ vars.review }}" } }
  - { name: Deploy, type: "SLIPWAY:SCRIPT:RUN", params: { commands: make } }
  - { name: Soak, id: soak, type: "DEVRAMPS:APPROVAL:BAKE", params: { duration_minutes: 5 } }
artifacts:
  Site: { type: "DEVRAMPS:BUNDLE:BUILD", params: { build_commands: make, file_path: /a } }
ephemeral_environments: { preview: {} }`;

async function definitionOf(body: string, files?: Files): Promise<Definition> {
  const reading = await readPipelineFile(pipelineFile(body), files);
  expect(errorsOf(reading)).toEqual([]);
  return JSON.parse(JSON.stringify(reading.pipeline?.definition));
}

async function change(from: string, to: string) {
  expect(APPROVED).toContain(from);
  return compareDefinitions(await definitionOf(APPROVED), await definitionOf(APPROVED.replace(from, () => to)));
}

test.each([
  ["stages:", "# A comment.\nx-notes: [a]\nstages:"],
  ['name: Deploy, type: "SLIPWAY:SCRIPT:RUN"', "type: 'DEVRAMPS:SCRIPT:EXECUTE', name: \"Deploy\""],
  ["skip: [soak]", "skip: soak"],
  ['"100000000001"', "100000000001"],
])("%j as %j is no change", async (from, to) => {
  expect(await change(from, to)).toEqual({ changed: false, destructive: [], diff: "" });
});

test.each([
  ["commands: make", "commands: make all"],
  ["skip: [soak]", "skip: [Soak]"],
  ["skip: [soak]", "skip: []"],
  ["name: Deploy,", "name: Deploy, id: go,"],
  ["DESTRUCTIVE_CHANGES_ONLY", "ALWAYS"],
  ["review: NEVER", "review: ALWAYS"],
  ["PACIFIC_WORKING_HOURS", "PACIFIC_WORKING_HOURS_REDUCED"],
  ["PACIFIC_WORKING_HOURS", '{ timezone: America/Los_Angeles, days: mon-thu, from: "9:00", to: "17:00" }'],
  [LIVE, `${BETA.replace("beta", "gamma")}${LIVE}`],
  ["stages:", "tracks: main\nstages:"],
])("%j to %j is harmless", async (from, to) => {
  expect(await change(from, to)).toMatchObject({ changed: true, destructive: [] });
});

test.each([
  [BETA, "", /stage "beta" is removed/],
  [BETA + LIVE, LIVE + BETA, /order/],
  ["100000000002", "100000000003", /"live" moves from account/],
  ["eu-west-2", "eu-west-3", /"live" moves from region/],
  ["name: live,", "name: live, skip: soak,", /"live" now skips the step "Soak"/],
  ["name: live,", "name: live, deployment_time_window: NONE,", /"live" can now deploy/],
  [
    "name: live,",
    'name: live, deployment_time_window: { timezone: America/Los_Angeles, days: fri, from: "9:00", to: "8:00" },',
    /"live" can now deploy/,
  ],
  [", auto_rollback_alarm_name: errors", "", /alarm "errors"/],
  ["name: Deploy", "name: Ship", /step "Deploy" is removed/],
  ["SLIPWAY:SCRIPT:RUN", "DEVRAMPS:APPROVAL:TEST", /changes its type/],
  ["name: Infra,", "name: Infra, id: tf,", /changes its id/],
  ["source: /,", "source: /, state_key: a,", /another Terraform state/],
  ["review: ALWAYS", "review: DESTRUCTIVE_CHANGES_ONLY", /"Infra" asks for approval in fewer/],
  ["  Site:", "  Web:", /artifact "Site" is removed/],
  ["  Site: {", "  Site: { id: web,", /no longer has the id/],
  ["{ preview: {} }", "{}", /ephemeral environment "preview"/],
  ["stages:", "tracks: trunk\nstages:", /tracks "trunk"/],
  ["DESTRUCTIVE_CHANGES_ONLY", "NEVER", /weakens/],
])("%j to %j is destructive", async (from, to, sentence) => {
  expect((await change(from, to)).destructive).toEqual([expect.stringMatching(sentence)]);
});

describe("a step's on_rollback and when", () => {
  const TYPES = {
    Build: '"SLIPWAY:SCRIPT:RUN", params: { commands: make }',
    Check: '"DEVRAMPS:APPROVAL:TEST", params: { commands: make }',
    Ask: '"SLIPWAY:APPROVAL:MANUAL"',
    Deploy: '"SLIPWAY:SCRIPT:RUN", params: { commands: make }',
    Soak: '"DEVRAMPS:APPROVAL:BAKE", params: { duration_minutes: 5 }',
  };
  const withKeys = (keys: Record<string, string>) => {
    const steps = Object.entries(TYPES).map(([name, type]) => `{ name: ${name}, type: ${type}, ${keys[name] ?? ""} }`);
    return definitionOf(`steps: [${steps.join(", ")}]`);
  };
  const UNGATED = 'The step "Deploy" now starts even if "Check" or "Ask" fails or is rejected.';

  test.each([
    [{}, { Check: "when: on_failure" }, ['The gate "Check" now runs only after a failure.']],
    [{}, { Ask: "on_rollback: only" }, ['The gate "Ask" now runs only in a rollback.']],
    [{}, { Soak: "on_rollback: only" }, ['The gate "Soak" now runs only in a rollback.']],
    [{}, { Deploy: "when: always" }, [UNGATED]],
    [{ Deploy: "when: on_success" }, { Deploy: "when: on_failure" }, [UNGATED]],
    [{ Deploy: "goes_after: []" }, { Deploy: "goes_after: [Ask], when: always" }, [UNGATED]],
    [{}, { Build: "when: always", Deploy: "on_rollback: only, retry: 2", Soak: "on_rollback: run" }, []],
    [{ Deploy: "goes_after: [Build]" }, { Deploy: "goes_after: [Build], when: always" }, []],
    [{ Deploy: "when: always", Ask: "on_rollback: only" }, { Deploy: "when: on_failure" }, []],
  ])("from %j to %j give %j", async (from, to, destructive) => {
    expect(compareDefinitions(await withKeys(from), await withKeys(to))).toMatchObject({ changed: true, destructive });
  });

  test("may hold anything in a definition that an earlier release stored", async () => {
    const stored: any = await withKeys({});
    for (const step of stored.file.pipeline.steps)
      Object.assign(step, { when: { branch: "main" }, on_rollback: false, retry: "twice", retry_delay_sec: null });
    expect(compareDefinitions(stored, await withKeys({ Deploy: "when: always" })).destructive).toEqual([UNGATED]);
  });
});

describe("a change to what a gate guards", () => {
  const ASK =
    '  - { name: Ask, type: "SLIPWAY:APPROVAL:MANUAL", params: { approvers: [ann, bob, cy], min_approvals: 2 } }\n';
  const DEPLOY = '  - { name: Deploy, type: "SLIPWAY:SCRIPT:RUN", params: { commands: make } }\n';
  const GATED = `stages:
  - name: live
    account_id: "100000000002"
    region: eu-west-2
    vars: { soak: 30 }
    deployment_time_window: { timezone: UTC, from: "9:00", to: "17:00", except: [2026-12-24..2026-12-26] }
steps:
${ASK}${DEPLOY}  - { name: Check, type: "DEVRAMPS:APPROVAL:TEST", params: { commands: make test } }
  - { name: Soak, type: "DEVRAMPS:APPROVAL:BAKE", params: { duration_minutes: "\${{ vars.soak }}" } }
`;
  const NEW = '  - { name: Early, type: "SLIPWAY:SCRIPT:RUN", params: { commands: make } }\n';
  async function destructive(from: string, to: string) {
    expect(GATED).toContain(from);
    const next = await definitionOf(GATED.replace(from, () => to));
    return compareDefinitions(await definitionOf(GATED), next).destructive;
  }

  test.each([
    ["name: Deploy,", "name: Deploy, goes_after: [],", /"Deploy" no longer waits for "Ask"/],
    [ASK + DEPLOY, DEPLOY + ASK, /"Deploy" no longer waits for "Ask"/],
    [ASK, NEW + ASK, /"Early" can change a stage without waiting for "Ask"/],
    ["name: Check,", "name: Check, goes_after: [Ask],", /"Check" no longer waits for "Deploy"/],
    ["min_approvals: 2", "min_approvals: 1", /"Ask" needs fewer approvals/],
    [", min_approvals: 2", "", /"Ask" needs fewer approvals/],
    ["bob, cy]", "bob, cy, eve]", /"Ask" accepts other approvers/],
    ["approvers: [ann, bob, cy], ", "", /"Ask" accepts other approvers/],
    ["soak: 30", "soak: 29", /"Soak" bakes for less time/],
    ["commands: make test", 'commands: "true"', /"Check" runs another test/],
    ["name: Check,", "name: Check, retry: 5,", /"Check" gets more attempts/],
    ["name: Check,", "name: Check, on_rollback: skip,", /"Check" no longer runs in a rollback/],
    ["2026-12-24..", "2026-12-25..", /"live" can now deploy/],
  ])("%j to %j is destructive", async (from, to, sentence) => {
    expect(await destructive(from, to)).toContainEqual(expect.stringMatching(sentence));
  });

  test.each([
    [DEPLOY, NEW + DEPLOY],
    ["name: Deploy,", "name: Deploy, goes_after: [Ask],"],
    ["min_approvals: 2", "min_approvals: 3"],
    ["[ann, bob, cy]", "[Bob, ann]"],
    ["params: { approvers: [ann, bob, cy], min_approvals: 2 }", "approvers: [ann, bob, cy], min_approvals: 2"],
    ["soak: 30", "soak: 60"],
    ["commands: make test", "commands: make test, timeout_minutes: 5"],
    ["2026-12-24..2026-12-26", "2026-12-24, 2026-12-25..2027-01-01"],
  ])("%j to %j is harmless", async (from, to) => {
    expect(await destructive(from, to)).toEqual([]);
  });
});

test("the diff shows both files", async () => {
  const files = {
    ".devramps/shop/aws_additional_iam_policies.yaml": "- Statement: { Effect: Allow, Action: 'sqs:*', Resource: '*' }",
  };
  const { diff, destructive } = compareDefinitions(
    await definitionOf(APPROVED),
    await definitionOf(APPROVED.replace("minutes: 5", "minutes: 1"), files),
  );
  expect(diff).toMatch(/^- +duration_minutes: 5\n\+ +duration_minutes: 1$[\s\S]*^\+ +Action: sqs:\*$/m);
  expect(destructive).toEqual([expect.stringMatching(/bakes for less/), "The extra IAM policies change."]);
});

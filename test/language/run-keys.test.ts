import { expect, test } from "vitest";
import { jobOf, planPipeline, rulesOf, valid } from "./support.js";

const script = (name: string, keys = "", commands = "make") =>
  `{ name: ${name}, type: "SLIPWAY:SCRIPT:RUN", params: { commands: '${commands}' }, ${keys} }`;
const bake = (keys: string) =>
  `{ name: Soak, type: "DEVRAMPS:APPROVAL:BAKE", params: { duration_minutes: 1 }, ${keys} }`;
const plan = (...steps: string[]) => planPipeline(`steps: [${steps.join(", ")}]`);

test.each([
  ["", {}],
  ["when: on_success, retry: 0", {}],
  ["when: on_failure", { when: "on_failure" }],
  ["when: Always, on_rollback: skip", { when: "always", onRollback: "skip" }],
  ["on_rollback: run", { onRollback: "run" }],
  ["on_rollback: only", { onRollback: "only" }],
  ["retry: 2", { retry: { times: 2, delaySeconds: 0 } }],
  ['retry: "1000", retry_delay_sec: 30', { retry: { times: 1000, delaySeconds: 30 } }],
])("a step with %j lowers to %j", async (keys, fields) => {
  const { key, name, after, work, placement, ...rest } = jobOf(await valid(plan(script("A", keys))), "A");
  expect(rest).toStrictEqual(fields);
});

test.each([
  ["on_rollback: only", "", false],
  ["on_rollback: only", "on_rollback: run", false],
  ["on_rollback: only", "when: on_failure", false],
  ["on_rollback: only", "on_rollback: only", true],
  ["on_rollback: skip", "on_rollback: only", true],
  ["when: on_failure", "", false],
  ["when: on_failure", "when: always", false],
  ["when: on_failure", "when: on_failure", true],
  ["when: always", "", true],
  ["", "when: on_failure", true],
])("an output of a step with %j may be read by one with %j: %s", async (producer, reader, isAllowed) => {
  const planned = await plan(script("A", producer), script("B", reader, "echo ${{ steps.A.x }}"));
  expect(rulesOf(planned)).toEqual(isAllowed ? [] : ["error step-order"]);
});

test.each([
  ["", "", true],
  ["when: on_failure", "", false],
  ["when: always", "", false],
  ["on_rollback: only", "", false],
  ["on_rollback: only", "on_rollback: run", true],
  ["on_rollback: skip", "", true],
  ["on_rollback: skip", "on_rollback: only", false],
])("a script with %j beside a bake with %j makes the bake early: %s", async (step, gate, isEarly) => {
  const planned = await plan(script("A"), script("B", step), bake(`goes_after: [A], ${gate}`));
  expect(rulesOf(planned)).toEqual(isEarly ? ["warning early-gate"] : []);
});

test("the secrets of a step that runs only in a rollback must exist when it is planned", async () => {
  const undo = script("Undo", "on_rollback: only", '${{ secret("KEY") }}');
  const planned = await planPipeline(`steps: [${undo}]`, { secretExists: async () => false });
  expect(rulesOf(planned)).toEqual(["error missing-secret"]);
});

test("a custom step keeps a param of its own that is called retry", async () => {
  const pin = { registry: "r", blob: "b", declaredType: "ping" };
  const custom = [{ pin, paramsJsonSchema: { type: "object", properties: { retry: { type: "number" } } } }];
  const planned = await planPipeline('steps: [{ name: A, type: "CUSTOM:PING", params: { retry: 3 } }]', { custom });
  const { retry, work } = jobOf(planned.plan!, "A");
  expect([rulesOf(planned), retry, work.params]).toEqual([[], undefined, { retry: { kind: "literal", value: 3 } }]);
});

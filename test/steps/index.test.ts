import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { builtInSteps, findStep } from "../../lib/steps/index.js";
import { stepReference } from "../../scripts/step-reference.mjs";

it("has an up-to-date reference: run `node scripts/step-reference.mjs`", () => {
  expect(readFileSync("docs/reference/steps.md", "utf8")).toBe(stepReference(builtInSteps));
});

it.each(builtInSteps.map((step) => [step.type, step] as const))(
  "%s names only params that it has, and describes them",
  (type, step) => {
    expect(findStep(type)).toBe(step);
    const named = [
      ...step.vendorParams,
      ...Object.values(step.paramAliases ?? {}),
      ...Object.keys(step.paths ?? {}),
      ...(step.scripts ?? []),
    ];
    expect(named.filter((name) => name !== "timeout_minutes" && !(name in step.params.shape))).toEqual([]);
    if (step.role !== "internal")
      expect(Object.keys(step.params.shape).filter((name) => !step.params.shape[name].description)).toEqual([]);
    expect(Boolean(step.run ?? step.trigger)).toBe(step.compute !== "control");
  },
);

it.each([
  ["DEVRAMPS:LAMBDA:DEPLOY", ["s3_url"], undefined],
  ["DEVRAMPS:LAMBDA:DEPLOY", ["s3_bucket", "s3_key"], undefined],
  ["DEVRAMPS:LAMBDA:DEPLOY", ["s3_url", "s3_key"], "together"],
  ["DEVRAMPS:LAMBDA:DEPLOY", ["s3_url", "image_url"], "exactly one"],
  ["DEVRAMPS:EKS:DEPLOY", ["manifest_path"], undefined],
  ["DEVRAMPS:EKS:DEPLOY", ["deployment_name"], "image_url"],
])("%s checks the params %j together", (type, given, complaint) => {
  expect(findStep(type)!.check!(new Set(given))).toEqual(complaint && expect.stringContaining(complaint));
});

it.each([
  ["1.50", 1.5],
  [0, 0],
  ["", undefined],
  [-1, undefined],
  [true, undefined],
])("reads a bake of %j minutes as %s", (duration_minutes, expected) => {
  expect(findStep("DEVRAMPS:APPROVAL:BAKE")!.params.safeParse({ duration_minutes }).data?.duration_minutes).toBe(
    expected,
  );
});

import { expect, it } from "vitest";
import { engineQuestions } from "../../lib/aws/ports/engine-questions.js";

const RUNS = Array.from({ length: 1000 }, (_, number) => `run-${number}`);
const SCHEDULED = { source: "aws.events", detail: {} };
const asked = (event: unknown, minute: number, runs = RUNS) => runs.filter(engineQuestions(event, minute * 60_000));

it("asks about every run while there are few, or when invoked by hand", () => {
  expect(asked(SCHEDULED, 0, RUNS.slice(0, 100))).toHaveLength(100);
  expect(asked({}, 0)).toHaveLength(1000);
});

it("asks about a share of many runs each minute, and about each within ten", () => {
  const passes = Array.from({ length: 10 }, (_, minute) => asked(SCHEDULED, 123 + minute));
  for (const pass of passes) expect(pass.length).toBeLessThan(230);
  expect(new Set(passes.flat()).size).toBe(1000);
});

it("asks at once about the run whose execution has broken", () => {
  const event = { source: "aws.states", detail: { input: JSON.stringify({ run: "run-999", stage: 1 }) } };
  for (let minute = 0; minute < 10; minute++) expect(asked(event, minute)).toContain("run-999");
});

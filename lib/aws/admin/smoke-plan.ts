import {
  type Architecture,
  type ComputeKind,
  type Job,
  PLAN_FORMAT,
  type Plan,
  type ShellWork,
  StepTypes,
} from "../../plan/plan.js";
import { literal, template, type Value } from "../../plan/value.js";
import { SMOKE_SECRET } from "./protocol.js";

const RUNNERS: [name: string, ComputeKind, Architecture][] = [
  ["Lambda", "light", "linux/arm64"],
  ["Fargate amd64", "task", "linux/amd64"],
  ["Fargate arm64", "task", "linux/arm64"],
  ["CodeBuild amd64", "build", "linux/amd64"],
  ["CodeBuild arm64", "build", "linux/arm64"],
];

function job(name: string, compute: ComputeKind, architecture: Architecture, work: Job["work"]): Job {
  const placement = { compute, architecture, size: "small" as const, toolchains: [], tags: [] };
  return { key: name.toLowerCase().replace(" ", "-"), name, after: [], placement, work };
}

function probe(secretDigest: string): ShellWork {
  const step = (name: string, run: Value) => ({
    name,
    run,
    enabled: true,
    when: "on_success" as const,
    retries: 0,
    retryDelaySeconds: 0,
  });
  const readSecret = template(
    { kind: "text", text: 'printf %s "' },
    { kind: "secret", ref: SMOKE_SECRET, source: `\${{ secrets.${SMOKE_SECRET.name} }}` },
    { kind: "text", text: `" | sha256sum | grep -q ${secretDigest}` },
  );
  return {
    kind: "shell",
    steps: [step("Read a secret", readSecret), step("Write a file", literal("uname -sm | tee machine.txt"))],
    env: {},
    timeoutSeconds: 300,
    teardownSeconds: 10,
    artifact: { name: "machine", paths: ["machine.txt"], retentionDays: 1 },
  };
}

/** A plan that uses every kind of compute, a secret, the bucket and a timer, and none of the user's resources. */
export function smokePlan(secretDigest: string): Plan {
  const wait = job("Timer", "control", "linux/amd64", {
    kind: "step",
    type: StepTypes.bake,
    params: { duration_minutes: literal(0.05) },
    timeoutMinutes: 5,
    needsAws: false,
  });
  const jobs = [...RUNNERS.map((runner) => job(...runner, probe(secretDigest))), wait];
  return {
    format: PLAN_FORMAT,
    kind: "blueprint",
    name: "smoke-test",
    stages: [{ name: null, onFailure: "isolate", jobs }],
  };
}

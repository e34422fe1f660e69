import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

// No test may reach beyond this machine, whatever the developer's shell holds.
const env = {
  AWS_ENDPOINT_URL: "http://127.0.0.1:9",
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_REGION: "us-east-1",
  AWS_ACCESS_KEY_ID: "test",
  AWS_SECRET_ACCESS_KEY: "test",
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
  CDK_DISABLE_CLI_TELEMETRY: "true",
  CHECKPOINT_DISABLE: "1",
};

const project = (name: string, include: string, timeout: number, more = {}) => ({
  test: { name, include: [include], env, testTimeout: timeout, hookTimeout: timeout, ...more },
});

const quick = {
  exclude: ["test/{aws,browser,package}/**"],
  // Files share workers, so that the sources are loaded and optimized once. A test must undo what it changes globally.
  isolate: false,
  unstubEnvs: true,
  // Given extra certificates, each Node process reads all its roots at the start, which takes longer than most commands.
  env: { ...env, NODE_EXTRA_CA_CERTS: "" },
  // These tests often wait for a process or a timer. Vitest wants a group of its own for another number of workers.
  maxWorkers: availableParallelism() + 2,
  sequence: { groupOrder: 1 },
};

// Set by .ci/run, which adds up the suites' counts.
const reports = process.env.TEST_REPORTS;

export default defineConfig({
  test: {
    ...(reports && { reporters: ["default", "json"], outputFile: `${reports}/${process.pid}.json` }),
    maxWorkers: "100%",
    projects: [
      project("unit", "test/**/*.test.ts", 60_000, quick),
      project("aws", "test/aws/**/*.test.ts", 300_000),
      project("browser", "test/browser/**/*.test.ts", 120_000),
      project("package", "test/package/**/*.test.ts", 300_000),
    ],
  },
});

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

/** These folders' tests leave nothing in a module or the environment, so their files share workers and load less. */
const STATELESS = "api,cli,control,cost,dashboard,language,machine,sdk";

// The quick tests often wait for a process or a timer. Vitest wants a group of its own for another number of workers.
const quick = { maxWorkers: availableParallelism() + 1, sequence: { groupOrder: 1 } };

// Set by .ci/run, which adds up the suites' counts.
const reports = process.env.TEST_REPORTS;

export default defineConfig({
  test: {
    ...(reports && { reporters: ["default", "json"], outputFile: `${reports}/${process.pid}.json` }),
    maxWorkers: "100%",
    projects: [
      project("unit", `test/{${STATELESS}}/**/*.test.ts`, 60_000, { ...quick, isolate: false }),
      project("unit-isolated", "test/**/*.test.ts", 60_000, {
        ...quick,
        exclude: [`test/{${STATELESS},aws,browser,package}/**`],
      }),
      project("aws", "test/aws/**/*.test.ts", 300_000),
      project("browser", "test/browser/**/*.test.ts", 120_000),
      project("package", "test/package/**/*.test.ts", 300_000),
    ],
  },
});

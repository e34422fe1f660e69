import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { project } from "../language/command-line.js";
import { copyExample } from "./example.js";

const BLUEPRINT = `name: ship
inputs:
  announce: { type: boolean, default: false }
jobs:
  build:
    steps: [{ run: make }]
  install:
    tags: [depot]
    steps: [{ run: make install }]
  announce:
    if: \${{ inputs.announce }}
    steps: [{ run: echo }]
  archive:
    needs: announce
    steps: [{ run: echo }]
`;

const dollarsOf = (cost: any, service: string) => cost.items.find((item: any) => item.service === service)?.dollars;

describe("slipway plan --cost", () => {
  it("prices the example as it comes out by hand", async () => {
    const { cwd, slipway } = project();
    copyExample(cwd);
    const { cost } = JSON.parse((await slipway("plan", "--cost", "--pipeline", "api", "--json")).stdout).plans[0];

    // 4 minutes and half a minute to start, rounded up, on a medium machine.
    expect(dollarsOf(cost, "CodeBuild")).toBeCloseTo(5 * 0.01, 6);
    // In each stage, a plan and an apply of a minute, each with a minute to start, on 1 vCPU and 4 GB.
    expect(dollarsOf(cost, "Fargate")).toBeCloseTo((8 * (0.04048 + 4 * 0.004445)) / 60, 6);
    // 26 states of the run and its stages, two rollouts of 18 polls, two approvals, a bake, and 9 executions.
    expect(dollarsOf(cost, "Step Functions")).toBeCloseTo((26 + 2 * (18 * 3 + 1) + 3 * 4 + 9 * 2) * 0.000025, 6);
    expect(cost.dollars).toBeCloseTo(
      cost.items.reduce((total: number, item: any) => total + item.dollars, 0),
      6,
    );
    // The source, the build, four Terraform builds of 2 billed minutes, and two ECS actions.
    expect(cost.peers.codePipeline).toBeCloseTo(0.002 + 5 * 0.012 + 8 * 0.007 + 6 * 0.002, 6);
    expect(cost.peers.gitHubActions).toBeCloseTo((4 + 4 + 6) * 0.006, 6);
  });

  it("prints for the example what the docs show", async () => {
    const { cwd, slipway } = project();
    copyExample(cwd);
    const { stdout } = await slipway("plan", "--cost", "--pipeline", "api");
    expect(readFileSync(new URL("../../docs/internals/performance.md", import.meta.url), "utf8")).toContain(stdout);
  });

  it("takes the user's durations, and charges no compute for agents or for jobs that will be skipped", async () => {
    const { slipway } = project({ "ship.yaml": BLUEPRINT });
    const { stdout } = await slipway("plan", "ship.yaml", "--cost", "--minutes", "build=59", "--json");
    const { cost } = JSON.parse(stdout).plans[0];
    expect(cost.jobs).toMatchObject([
      { key: "build", runsOn: "fargate", minutes: 59 },
      { key: "install", runsOn: "agent" },
    ]);
    expect(dollarsOf(cost, "Fargate")).toBeCloseTo(0.04048 + 4 * 0.004445, 6);
    expect(dollarsOf(cost, "CodeBuild")).toBeUndefined();
  });

  it.each([
    [["--cost", "--minutes", "biuld=3"], /"biuld", which is no job.*build, install/],
    [["--cost", "--minutes", "build=-1"], /takes JOB=N/],
    [["--cost", "--minutes", "build=99999999"], /from 0 to/],
    [["--minutes", "build=3"], /needs --cost/],
    [["--cost", "--asl"], /not both/],
  ])("refuses %j", async (flags, message) => {
    const outcome = await project({ "ship.yaml": BLUEPRINT }).slipway("plan", "ship.yaml", ...flags);
    expect(outcome).toMatchObject({ exit: 2, stderr: expect.stringMatching(message) });
  });
});

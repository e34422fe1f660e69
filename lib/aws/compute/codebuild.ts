import {
  BatchGetBuildsCommand,
  type Build,
  type CodeBuildClient,
  type ComputeType,
  StartBuildCommand,
  StopBuildCommand,
} from "@aws-sdk/client-codebuild";
import { messageOf, UserError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { MINUTE } from "../../base/time.js";
import type { HostSize } from "../../plan/plan.js";
import { isAwsError, required } from "../client.js";
import { type Home, runnerName } from "../names.js";
import type { Launcher } from "./launcher.js";
import { type BuildMachine, buildEnvironment, buildQuota, howToRaise } from "./quotas.js";

const SIZES: Record<HostSize, ComputeType> = {
  small: "BUILD_GENERAL1_SMALL",
  medium: "BUILD_GENERAL1_MEDIUM",
  large: "BUILD_GENERAL1_LARGE",
};
const LONGEST_BUILD_MINUTES = 2160;
/** Added to the timeout for provisioning, which CodeBuild counts and the job's own limit does not. */
const START_MINUTES = 10;
const QUOTA_HINT = "Raise the quota of concurrently running builds for this compute type in Service Quotas";

/** In its several wordings: "builds in queue", "active builds" and "concurrent builds". */
const NO_BUILDS = /more than 0 /;
/** The time limit that was asked for. The build's own field shows what the account allowed. */
const ASKED_MINUTES = "SLIPWAY_BUILD_MINUTES";

function noBuildsAllowed(machine: BuildMachine, region: string, error: unknown): UserError {
  return new UserError(
    `CodeBuild allows this account no ${buildEnvironment(machine)} builds (${messageOf(error)}). ` +
      "If Service Quotas already shows more than 0, only AWS Support can lift the limit. " +
      `Otherwise choose another host_size, or raise the quota: ${howToRaise(buildQuota(machine), 5, region)}`,
  );
}

/** AWS holds some new accounts to 45 minutes a build, whatever is asked for. */
function whyCutShort({ id, buildStatus, phases = [], environment, ...build }: Build): string | undefined {
  if (buildStatus !== "TIMED_OUT" && !phases.some(({ phaseStatus }) => phaseStatus === "TIMED_OUT")) return undefined;
  if (!phases.some(({ phaseType }) => phaseType === "BUILD")) return undefined;
  const asked = Number(environment?.environmentVariables?.find(({ name }) => name === ASKED_MINUTES)?.value);
  const lasted = Math.round((Number(build.endTime) - Number(build.startTime)) / MINUTE);
  const allowed = [build.timeoutInMinutes, lasted].find((minutes) => minutes !== undefined && minutes < asked);
  if (allowed === undefined) return undefined;
  return (
    `CodeBuild ended the build ${id} after ${allowed} minutes, though Slipway asked for ${asked}. ` +
    "The account has a time limit of its own on builds: ask AWS Support to lift it"
  );
}

function whyEnded(build: Build): string {
  const failed = build.phases?.find(({ phaseStatus }) => phaseStatus !== undefined && phaseStatus !== "SUCCEEDED");
  const details = (failed?.contexts ?? []).flatMap(({ statusCode, message }) =>
    // This message would quote the whole start command.
    statusCode === "COMMAND_EXECUTION_ERROR"
      ? `the runner ended with ${message?.split("Reason: ").at(-1)}`
      : message || [],
  );
  const phase = failed ? ` in its ${failed.phaseType} phase` : "";
  return [`The CodeBuild build ${build.id} ended as ${build.buildStatus}${phase}`, ...details].join(": ");
}

export function codeBuildLauncher(client: CodeBuildClient, { name, region }: Pick<Home, "name" | "region">): Launcher {
  const describe = async (id: string) => (await client.send(new BatchGetBuildsCommand({ ids: [id] }))).builds?.[0];

  return {
    sessionName: (id) => `AWSCodeBuild-${id.split(":").at(-1)}`,

    async start({ ticket, placement, timeoutSeconds }) {
      const minutes = Math.min(Math.ceil(timeoutSeconds / 60) + START_MINUTES, LONGEST_BUILD_MINUTES);
      const start = new StartBuildCommand({
        projectName: runnerName(name, placement.architecture),
        computeTypeOverride: SIZES[placement.size],
        environmentVariablesOverride: [
          { name: "SLIPWAY_TICKET", value: ticket, type: "PLAINTEXT" },
          { name: ASKED_MINUTES, value: String(minutes), type: "PLAINTEXT" },
        ],
        timeoutInMinutesOverride: minutes,
        idempotencyToken: sha256(ticket),
      });
      try {
        return { id: required((await client.send(start)).build?.id, "a build's id") };
      } catch (error) {
        if (!isAwsError(error, "AccountLimitExceededException")) throw error;
        if (NO_BUILDS.test(messageOf(error))) throw noBuildsAllowed(placement, region, error);
        const hint = `Raise the quota "${buildQuota(placement).name}" in Service Quotas`;
        return { busy: `CodeBuild takes no more builds just now (${messageOf(error)}). ${hint}` };
      }
    },

    async inspect(id) {
      const build = await describe(id);
      if (build === undefined) return undefined;
      if (build.buildStatus !== "IN_PROGRESS") return { state: "gone", reason: whyCutShort(build) ?? whyEnded(build) };
      switch (build.currentPhase) {
        case "QUEUED":
          return { state: "pending", reason: `CodeBuild has queued the build behind others. ${QUOTA_HINT}` };
        case "SUBMITTED":
        case "PROVISIONING":
        case "DOWNLOAD_SOURCE":
        case "INSTALL":
          return { state: "pending", reason: "CodeBuild is preparing a machine" };
        default:
          return { state: "running" };
      }
    },

    async stop(id) {
      try {
        await client.send(new StopBuildCommand({ id }));
      } catch (error) {
        if (isAwsError(error, "ResourceNotFoundException")) return;
        // The API has no error of its own for a build that has ended, so the build itself is asked.
        if (!isAwsError(error, "InvalidInputException") || (await describe(id))?.buildStatus === "IN_PROGRESS")
          throw error;
      }
    },
  };
}

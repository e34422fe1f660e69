import {
  BatchGetBuildsCommand,
  type Build,
  type CodeBuildClient,
  type ComputeType,
  StartBuildCommand,
  StopBuildCommand,
} from "@aws-sdk/client-codebuild";
import { messageOf } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import type { HostSize } from "../../plan/plan.js";
import { isAwsError, required, tolerate } from "../client.js";
import { runnerName } from "../names.js";
import type { Launcher } from "./launcher.js";

const SIZES: Record<HostSize, ComputeType> = {
  small: "BUILD_GENERAL1_SMALL",
  medium: "BUILD_GENERAL1_MEDIUM",
  large: "BUILD_GENERAL1_LARGE",
};
const LONGEST_BUILD_MINUTES = 2160;
/** Added to the timeout for provisioning, which CodeBuild counts and the job's own limit does not. */
const START_MINUTES = 10;
const QUOTA_HINT = "Raise the quota of concurrently running builds for this compute type in Service Quotas";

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

export function codeBuildLauncher(client: CodeBuildClient, installation: string): Launcher {
  return {
    sessionName: (id) => `AWSCodeBuild-${id.split(":").at(-1)}`,

    async start({ ticket, placement, timeoutSeconds }) {
      const start = new StartBuildCommand({
        projectName: runnerName(installation, placement.architecture),
        computeTypeOverride: SIZES[placement.size],
        environmentVariablesOverride: [{ name: "SLIPWAY_TICKET", value: ticket, type: "PLAINTEXT" }],
        timeoutInMinutesOverride: Math.min(Math.ceil(timeoutSeconds / 60) + START_MINUTES, LONGEST_BUILD_MINUTES),
        idempotencyToken: sha256(ticket),
      });
      try {
        return { id: required((await client.send(start)).build?.id, "a build's id") };
      } catch (error) {
        if (isAwsError(error, "AccountLimitExceededException")) {
          return { busy: `CodeBuild takes no more builds just now (${messageOf(error)}). ${QUOTA_HINT}` };
        }
        throw error;
      }
    },

    async inspect(id) {
      const { builds: [build] = [] } = await client.send(new BatchGetBuildsCommand({ ids: [id] }));
      if (build === undefined) return undefined;
      if (build.buildStatus !== "IN_PROGRESS") return { state: "gone", reason: whyEnded(build) };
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
      await tolerate(client.send(new StopBuildCommand({ id })), "ResourceNotFoundException");
    },
  };
}

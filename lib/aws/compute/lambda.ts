import { InvokeCommand, type LambdaClient } from "@aws-sdk/client-lambda";
import { functionName } from "../names.js";
import type { Launcher } from "./launcher.js";
import { STEP_QUEUE_SECONDS, STEP_RUN_SECONDS } from "./runner-spec.js";

/** Lambda can neither describe nor stop an invocation, so liveness and cancelling rely on the runner's heartbeat. */
export function lambdaLauncher(client: LambdaClient, installation: string): Launcher {
  return {
    async start({ ticket }) {
      const answer = await client.send(
        new InvokeCommand({
          FunctionName: functionName(installation, "step"),
          InvocationType: "Event",
          Payload: JSON.stringify({ ticket }),
        }),
      );
      return { id: answer.$metadata.requestId ?? "unknown" };
    },

    async inspect(id, ageMs) {
      if (ageMs < (STEP_QUEUE_SECONDS + STEP_RUN_SECONDS) * 1000) return { state: "running" };
      return { state: "gone", reason: `The Lambda invocation ${id} did not report back within its 15 minutes` };
    },

    async stop() {},
  };
}

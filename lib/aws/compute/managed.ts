import { messageOf, UserError } from "../../base/errors.js";
import type { Clock, Compute } from "../../control/ports.js";
import type { ComputeKind } from "../../plan/plan.js";
import { isAwsError } from "../client.js";
import type { Launcher } from "./launcher.js";
import { offersTags } from "./runner-spec.js";

export type Launchers = Record<Exclude<ComputeKind, "control">, Launcher>;

/** AWS's reads are eventually consistent, so a runner that is not found may still appear within this time. */
const SETTLING_MS = 120_000;
const THROTTLED = ["ThrottlingException", "TooManyRequestsException"];
/** ECS passes on EC2's throttling as an invalid parameter. */
const THROTTLED_INSIDE = /RequestLimitExceeded|Rate exceeded/i;

/** The runners that an installation starts itself. A handle is the kind of compute, the start time and AWS's id. */
export function managedCompute(launchers: Launchers, clock: Pick<Clock, "now">): Compute {
  function launcherOf(kind: string | undefined): Launcher {
    if (kind !== "light" && kind !== "task" && kind !== "build") throw new Error(`No runner is of the kind ${kind}`);
    return launchers[kind];
  }

  function parse(handle: string): { launcher: Launcher; id: string; ageMs: number } {
    const [kind, startedAt, id = ""] = handle.split(" ");
    return { launcher: launcherOf(kind), id, ageMs: clock.now() - Number(startedAt) };
  }

  return {
    accepts: offersTags,

    async start(request) {
      const kind = request.placement.compute;
      try {
        const started = await launcherOf(kind).start(request);
        return "busy" in started ? started : { handle: `${kind} ${clock.now()} ${started.id}` };
      } catch (error) {
        if (isAwsError(error, ...THROTTLED) || THROTTLED_INSIDE.test(messageOf(error))) {
          return { busy: `AWS is limiting how fast runners start (${messageOf(error)})` };
        }
        if (!(error instanceof Error && "$fault" in error && error.$fault === "client")) throw error;
        throw new UserError(`AWS refused to start a runner: ${error.name}: ${error.message}`);
      }
    },

    async inspect(handle) {
      const { launcher, id, ageMs } = parse(handle);
      const found = await launcher.inspect(id, ageMs);
      if (found) return found;
      return ageMs < SETTLING_MS ? { state: "pending" } : { state: "gone", reason: `AWS no longer knows of ${id}` };
    },

    async stop(handle) {
      const { launcher, id } = parse(handle);
      await launcher.stop(id);
    },
  };
}

import { messageOf, Refused, UserError } from "../../base/errors.js";
import { MINUTE } from "../../base/time.js";
import type { Clock, Compute } from "../../control/ports.js";
import type { ComputeKind } from "../../plan/plan.js";
import type { Pass } from "../../step-kit/protocol.js";
import { isAwsError } from "../client.js";
import type { Launcher } from "./launcher.js";
import { offersTags } from "./runner-spec.js";

export type Launchers = Record<Exclude<ComputeKind, "control">, Launcher>;

export interface Sessions {
  /** The ARN of whoever made the proof. */
  identify(pass: Pass, proof: string): Promise<string>;
  /** The ARN of a session in the role of this kind of runner. Only the service itself can assume that role. */
  arnOf(kind: string, sessionName: string): string;
}

/** AWS's reads are eventually consistent, so a runner that is not found may still appear within this time. */
const SETTLING_MS = 120_000;
/** Long enough for a dozen builds to take turns under a quota of one. A queued job holds its stage. */
const QUEUE_LIMIT_MS = 120 * MINUTE;
const THROTTLED = ["ThrottlingException", "TooManyRequestsException"];
/** ECS passes on EC2's throttling as an invalid parameter. */
const THROTTLED_INSIDE = /RequestLimitExceeded|Rate exceeded/i;

/** The runners that an installation starts itself. A handle is the kind of compute, the start time and AWS's id. */
export function managedCompute(launchers: Launchers, sessions: Sessions, clock: Pick<Clock, "now">): Compute {
  function launcherOf(kind: string | undefined): Launcher {
    if (kind !== "light" && kind !== "task" && kind !== "build") throw new Error(`No runner is of the kind ${kind}`);
    return launchers[kind];
  }

  function parse(handle: string): { kind: string; launcher: Launcher; id: string; ageMs: number } {
    const [kind = "", startedAt, id = ""] = handle.split(" ");
    return { kind, launcher: launcherOf(kind), id, ageMs: clock.now() - Number(startedAt) };
  }

  return {
    accepts: offersTags,
    queueLimitMs: QUEUE_LIMIT_MS,
    // A build's time limit is fixed at its start, and its Docker daemon keeps what a job leaves there.
    canGoOn: ({ compute }) => compute === "task",

    identities: {
      areNeededFor: ({ compute }) => compute !== "control" && launchers[compute].sessionName !== undefined,
      async check(handle, pass, proof) {
        const { kind, launcher, id } = parse(handle);
        const expected = sessions.arnOf(kind, launcher.sessionName?.(id) ?? "");
        const caller = await sessions.identify(pass, proof);
        if (caller !== expected)
          throw new Refused(`This ticket is for ${expected}, and the claim comes from ${caller}`);
      },
    },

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

import { messageOf } from "../base/errors.js";
import type { Control } from "../control/control.js";
import { recentFailure, type Service } from "./delivery/failures.js";
import type { Finding } from "./delivery/finding.js";
import { describeGitHub } from "./github/connect.js";
import { describeSlack } from "./slack/connect.js";

const SERVICES = {
  github: { name: "GitHub", describe: describeGitHub, connect: "`slipway github setup` or `slipway github connect`" },
  slack: { name: "Slack", describe: describeSlack, connect: "`slipway slack manifest`, then `slipway slack connect`" },
};

async function check(control: Control, service: Service): Promise<Omit<Finding, "service">> {
  const { name, describe, connect } = SERVICES[service];
  try {
    const health = await describe(control);
    if (!health) return { status: "off", message: `${name} is not connected.`, fix: `Run ${connect}.` };
    const failure = health.status === "ok" && (await recentFailure(control, service));
    if (!failure) return health;
    const fix = "Remove the cause that the message names. This finding clears a day after the last refusal.";
    return { status: "broken", message: `${failure.at}: ${failure.message}`, fix };
  } catch (error) {
    return { status: "broken", message: messageOf(error), fix: `If this lasts, run ${connect}.` };
  }
}

/** Tries the stored credentials of each service. */
export function integrationFindings(control: Control): Promise<Finding[]> {
  return Promise.all(
    (["github", "slack"] as const).map(async (service) => ({ service, ...(await check(control, service)) })),
  );
}

import { messageOf, ServiceDown } from "../base/errors.js";
import type { Control } from "../control/control.js";
import { recentFailure } from "./delivery/failures.js";
import type { Finding, Health, Integration } from "./delivery/integration.js";
import { INTEGRATIONS } from "./index.js";

async function healthOf(control: Control, { name, title, check, connectCommands }: Integration): Promise<Health> {
  const connection = control.integrations?.[name];
  try {
    const health = connection && (await check(connection));
    if (!health) return { status: "off", message: `${title} is not connected.`, fix: `Run ${connectCommands}.` };
    const failure = health.status === "ok" && (await recentFailure(control, name));
    if (!failure) return health;
    const fix = "Remove the cause that the message names. This finding clears a day after the last refusal.";
    return { status: "broken", message: `${failure.at}: ${failure.message}`, fix };
  } catch (error) {
    const fix =
      error instanceof ServiceDown
        ? `Try again later. If this lasts, check that ${title} is up and can be reached from AWS.`
        : `If this lasts, run ${connectCommands}.`;
    return { status: "broken", message: messageOf(error), fix };
  }
}

export function integrationFindings(control: Control): Promise<Finding[]> {
  return Promise.all(
    INTEGRATIONS.map(async (one) => ({ service: one.name, title: one.title, ...(await healthOf(control, one)) })),
  );
}

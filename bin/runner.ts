// The entry point on CodeBuild and Fargate: runs the job call that its ticket names, and any that are handed on.
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fromHttp } from "@aws-sdk/credential-providers";
import { proveIdentity } from "../lib/aws/compute/identity.js";
import { messageOf, Refused } from "../lib/base/errors.js";
import { runTickets } from "../lib/runner/run-tickets.js";
import { httpRunnerService } from "../lib/runner/transport/http-service.js";
import type { Pass } from "../lib/step-kit/protocol.js";

const { SLIPWAY_URL: url = "", SLIPWAY_TICKET: ticket } = process.env;
if (!ticket || !/^https?:\/\/./.test(url) || !URL.canParse(url)) {
  console.error("The runner needs the address of an installation in SLIPWAY_URL, and a ticket in SLIPWAY_TICKET.");
  process.exit(2);
}

const stop = new AbortController();
for (const signal of ["SIGTERM", "SIGINT"]) {
  process.on(signal, () => stop.abort(new Error(`The runner's machine is being stopped (${signal})`)));
}

/** Signs as the task's or build's own role, whatever other credentials its image holds. */
function prover(env: NodeJS.ProcessEnv) {
  const region = env.AWS_REGION;
  if (!region || !(env.AWS_CONTAINER_CREDENTIALS_RELATIVE_URI || env.AWS_CONTAINER_CREDENTIALS_FULL_URI))
    return undefined;
  return (pass: Pass) => proveIdentity(pass, { region, credentials: fromHttp({ maxRetries: 10 }) });
}

const folder = join(tmpdir(), "slipway-runner");
try {
  await runTickets(ticket, httpRunnerService(url, { prove: prover(process.env) }), {
    workFolder: join(folder, "work"),
    cacheFolder: join(folder, "cache"),
    env: process.env,
    installToolchains: true,
    signal: stop.signal,
    // ECS sets this variable, and gives a container process ids of its own.
    isAlone: process.env.ECS_CONTAINER_METADATA_URI_V4 !== undefined,
    say: console.log,
  });
  console.log("The runner has finished. The job's log and result are in Slipway.");
  // Exit explicitly: an abandoned step may still hold a socket open, and the task is billed until it ends.
  process.exit(0);
} catch (error) {
  const what = error instanceof Refused ? "was refused by" : "could not reach";
  console.error(`The runner ${what} ${url}: ${messageOf(error)}`);
  process.exit(1);
}

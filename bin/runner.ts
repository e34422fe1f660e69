// The entry point on CodeBuild and Fargate: runs the one job call that its ticket names.
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "../lib/base/errors.js";
import { runTicket } from "../lib/runner/run-ticket.js";
import { httpRunnerService } from "../lib/runner/transport/http-service.js";

const { SLIPWAY_URL: url = "", SLIPWAY_TICKET: ticket } = process.env;
if (!ticket || !/^https?:\/\/./.test(url) || !URL.canParse(url)) {
  console.error("The runner needs the address of an installation in SLIPWAY_URL, and a ticket in SLIPWAY_TICKET.");
  process.exit(2);
}

const stop = new AbortController();
for (const signal of ["SIGTERM", "SIGINT"]) {
  process.on(signal, () => stop.abort(new Error(`The runner's machine is being stopped (${signal})`)));
}

const folder = join(tmpdir(), "slipway-runner");
try {
  await runTicket(ticket, httpRunnerService(url), {
    workFolder: join(folder, "work"),
    cacheFolder: join(folder, "cache"),
    env: process.env,
    installToolchains: true,
    signal: stop.signal,
  });
  console.log("The runner has finished. The job's log and result are in Slipway.");
  // Exit explicitly: an abandoned step may still hold a socket open, and the task is billed until it ends.
  process.exit(0);
} catch (error) {
  console.error(`The runner could not reach ${url}: ${messageOf(error)}`);
  process.exit(1);
}

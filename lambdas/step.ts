import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Context } from "aws-lambda";
import { requireVariable } from "../lib/aws/environment.js";
import { runTicket } from "../lib/runner/run-ticket.js";
import { httpRunnerService } from "../lib/runner/transport/http-service.js";

const url = requireVariable("SLIPWAY_URL");
/**
 * A new account runs only ten functions at once, and ten waiting steps would starve the broker that they all call. So a
 * step that cannot claim its ticket soon fails, which frees its slot, and Lambda delivers the ticket again.
 */
const service = { ...httpRunnerService(url), claim: httpRunnerService(url, { patienceMs: 5000 }).claim };
/** Time left for the runner to report a timeout before Lambda kills the invocation. */
const MARGIN_MS = 20_000;

export async function handler({ ticket }: { ticket: string }, context: Context): Promise<void> {
  const stop = new AbortController();
  const timer = setTimeout(
    () => stop.abort(new Error("The step timed out: one call of it may take 15 minutes in Lambda")),
    context.getRemainingTimeInMillis() - MARGIN_MS,
  );
  // Lambda may reuse this container for another stage's job, so the folder is deleted afterwards.
  const folder = await mkdtemp(join(tmpdir(), "slipway-"));
  try {
    await runTicket(ticket, service, {
      workFolder: join(folder, "work"),
      cacheFolder: join(folder, "cache"),
      env: process.env,
      installToolchains: false,
      signal: stop.signal,
    });
  } finally {
    clearTimeout(timer);
    await rm(folder, { recursive: true, force: true });
  }
}

import { setTimeout as sleep } from "node:timers/promises";
import { DeleteSecretCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { randomKey, sha256 } from "../../base/hash.js";
import { hasEnded, type JobView, type RunView } from "../../control/model/views.js";
import type { Connection } from "../admin/connection.js";
import { SMOKE_SECRET } from "../admin/protocol.js";
import { userSecretName } from "../names.js";
import { writeSecret } from "../ports/secret-store.js";
import type { Finding } from "./finding.js";

/** Five minutes for each machine to start, where quotas make them take turns. */
const PATIENCE_MS = 20 * 60_000;

function stateOf({ status, error, waiting }: JobView): string {
  return [status, error ?? waiting?.reason].filter(Boolean).join(": ");
}

async function follow({ call }: Connection, run: string, report: (line: string) => void): Promise<RunView> {
  const deadline = Date.now() + PATIENCE_MS;
  const shown = new Map<string, string>();
  for (;;) {
    const view = await call("viewRun", { run });
    for (const job of view.jobs) {
      if (shown.get(job.id) !== stateOf(job)) report(`${job.name}: ${stateOf(job)}`);
      shown.set(job.id, stateOf(job));
    }
    if (hasEnded(view.status)) return view;
    if (Date.now() > deadline) {
      await call("cancelRun", { run });
      return view;
    }
    await sleep(2000);
  }
}

/** Runs a harmless job on every kind of compute, and gives a finding for each. */
export async function smokeTest(connection: Connection, report: (line: string) => void): Promise<Finding[]> {
  const { installation, config, call } = connection;
  const client = new SecretsManagerClient(config);
  const secretId = userSecretName(installation.name, SMOKE_SECRET);
  const secret = randomKey();
  await writeSecret(client, secretId, secret);
  try {
    const { run } = await call("startSmoke", { secretDigest: sha256(secret) });
    const view = await follow(connection, run, report);
    const fix = `Read the run at ${installation.url}/runs/${run}, and the log groups under /slipway/${installation.name}/.`;
    const finding = (name: string, passed: boolean, message: string): Finding =>
      passed
        ? { check: `Smoke: ${name}`, status: "ok", message }
        : { check: `Smoke: ${name}`, status: "problem", message, fix };
    return [
      ...view.jobs.map((job) => finding(job.name, job.status === "succeeded", stateOf(job))),
      finding(
        "Step Functions",
        hasEnded(view.status),
        hasEnded(view.status) ? `The run ${run} ended` : `The run ${run} timed out`,
      ),
    ];
  } finally {
    // A secret that awaits deletion costs nothing, and the next smoke test restores it.
    await client.send(new DeleteSecretCommand({ SecretId: secretId, RecoveryWindowInDays: 7 }));
  }
}

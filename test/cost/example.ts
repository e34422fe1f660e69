import { cpSync } from "node:fs";
import { openHost } from "../../lib/cli/connection/local.js";
import { prepare } from "../../lib/cli/launch/prepare.js";
import type { Plan } from "../../lib/plan/plan.js";
import { temporaryFolder } from "../support/folders.js";

export function copyExample(folder: string): void {
  cpSync(new URL("../../examples/aws-monorepo", import.meta.url), folder, { recursive: true });
}

/** The plan of the example's API, as it would be on AWS. */
export async function examplePlan(): Promise<Plan> {
  const cli: any = { cwd: temporaryFolder(), env: { SLIPWAY_HOME: temporaryFolder() }, stderr: process.stderr };
  copyExample(cli.cwd);
  const { control } = await openHost(cli, {}, { onlyReads: true });
  const onAws = { ...control, accounts: { ...control.accounts, enabled: true } };
  return (await prepare(cli, onAws, ".", { pipeline: "api" }, true)).plans[0]!.plan;
}

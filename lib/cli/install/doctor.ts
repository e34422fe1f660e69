import type { Whereabouts } from "../../aws/admin/connection.js";
import { examine } from "../../aws/doctor/checks.js";
import type { Finding } from "../../aws/doctor/finding.js";
import { smokeTest } from "../../aws/doctor/smoke.js";
import type { Cli } from "../terminal/cli.js";
import { table } from "../terminal/table.js";
import { connectAsUser } from "./connect.js";

function render(findings: Finding[]): string {
  const rows = findings.flatMap(({ status, check, message, fix }) => [
    [status, check, message],
    ...(status !== "ok" && fix ? [["", "", `Fix: ${fix}`]] : []),
  ]);
  return `${table(["STATUS", "CHECK", "FINDING"], rows)}\n`;
}

export async function doctor(cli: Cli, { smoke, ...whereabouts }: Whereabouts & { smoke?: boolean }): Promise<void> {
  const connection = await connectAsUser(cli, whereabouts);
  const findings = await examine(connection);
  if (smoke) findings.push(...(await smokeTest(connection, (line) => cli.stderr.write(`${line}\n`))));
  if (findings.some(({ status }) => status === "problem")) cli.exitCode = 1;
  cli.print({ url: connection.installation.url, findings }, () => render(findings));
}

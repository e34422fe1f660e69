import { spawnSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import type { Script } from "../../../lib/plan/value.js";
import { bindPowerShell } from "../../../lib/runner/script/powershell.js";
import { runJob, shellWork } from "../harness.js";
import { scriptWith } from "./scripts.js";

const HOSTILE = 'a\'; exit 9; "$(exit 9)" `n ‘’ “” \n\'@\n"@\n';

test.each([
  ["Write-Output §", "Write-Output V"],
  ["Copy-Item §.zip dir/§ -Destination:§/x", 'Copy-Item "V.zip" "dir/V" -Destination:"V/x"'],
  ["$x=§; f(§, $y§)", "$x=V; f(V, $yV)"],
  ['"a ""§"" `" $§ $(f \'§\')"', '"a ""V"" `" `$V $(f "V")"'],
  ["'it''s $5 \"§\" `'", '"it\'s `$5 `"V`" ``"'],
  ["‘§’ '$left'", "\"V\" '$left'"],
  ["@'\n$a \"§\" it's\n'@", '@"\n`$a `"V`" it\'s\n"@'],
  ["@\"\n'§' \"$a\n\"@ + '§'", '@"\n\'V\' "$a\n"@ + "V"'],
  ["# it's §\n<# ' § #> '§'", "# it's  \n<# '   #> \"V\""],
])("%j refers to its value as %j", (source, expected) => {
  expect(bindPowerShell(scriptWith(source, HOSTILE))).toEqual({
    code: expected.replaceAll("V", "${env:SLIPWAY_VALUE_1}"),
    env: { SLIPWAY_VALUE_1: HOSTILE },
  });
});

test("a whole number stays a number, and one with a leading zero stays text", () => {
  expect(bindPowerShell(scriptWith("§ + §*2", "41")).code).toBe("41 + 41*2");
  expect(bindPowerShell(scriptWith("§", "007")).code).toBe("${env:SLIPWAY_VALUE_1}");
});

// PowerShell is in no package registry that the project may rely on. GitHub's runners and CodeBuild have it.
describe.runIf(!spawnSync("pwsh", ["-Version"]).error)("in real PowerShell", () => {
  const run = (...scripts: Script[]) =>
    runJob(
      shellWork(scripts.map((parts) => ({ shell: "powershell", when: "always", run: { kind: "template", parts } }))),
    );

  test("a value arrives whole in every quoting", async () => {
    const forms = ["§", '"§"', "'§'", "@'\n§\n'@", '@"\n§\n"@', "\"$('§')\""];
    const job = await run(
      scriptWith(forms.map((form) => `$x = ${form}\n[Console]::Write("<$x>")`).join("\n"), HOSTILE),
    );
    expect(job.log).toContain(`<${HOSTILE}>`.repeat(forms.length));
  });

  test("an error or an exit code fails the step", async () => {
    const sources = ["Get-Item absent; 'unreachable'", "exit 3", "bash -c 'exit 4'", "'fine'"];
    const job = await run(...sources.map((source) => scriptWith(source, "")));
    expect(job.result.steps.map((step: any) => step.status)).toEqual(["failed", "failed", "failed", "succeeded"]);
    expect(job.result.steps[1].exitCode).toBe(3);
  });
});

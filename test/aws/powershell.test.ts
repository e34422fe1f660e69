import { join } from "node:path";
import { expect, test } from "vitest";
import type { Script } from "../../lib/plan/value.js";
import { runJob, type StepDraft, secret, shellWork, text } from "../runner/harness.js";
import { scriptWith } from "../runner/script/scripts.js";
import { condaBin } from "../support/installed-tools.js";

const HOSTILE = 'a\'; exit 9; "$(exit 9)" `n ‘’ “” \n\'@\n"@\n';

const env = {
  PATH: `${condaBin("powershell")}:${process.env.PATH}`,
  DOTNET_ROOT: join(condaBin("powershell"), "../lib/dotnet"),
  POWERSHELL_TELEMETRY_OPTOUT: "1",
  POWERSHELL_UPDATECHECK: "Off",
};

const step = (parts: Script): StepDraft => ({ shell: "powershell", when: "always", run: { kind: "template", parts } });
const run = (...steps: StepDraft[]) => runJob(shellWork(steps), { machine: { env }, secrets: { PIN: "447100" } });

/** Runs every expression in one PowerShell, and gives what each came to. */
async function evaluate(cases: [source: string, value: string, ...unknown[]][]): Promise<string[]> {
  const script = cases.flatMap(([source, value]) =>
    scriptWith(`$result = & {\n${source}\n}\n[Console]::Write("<<$($result -join '|')>>")\n`, value),
  );
  const job = await run(step(script));
  expect(job.result.status, job.log).toBe("succeeded");
  return [...job.log.matchAll(/<<(.*?)>>/gs)].map(([, result]) => result!);
}

test("a value arrives whole in every quoting, and is never run", async () => {
  const forms = [
    ["$x = §; $x", "§"],
    ['"a ""§"" `" $§ $(\'§\')"', 'a "§" " $§ §'],
    ["'it''s $5 \"§\" `'", 'it\'s $5 "§" `'],
    ["‘§’", "§"],
    ["@'\n$a \"§\"\n'§\n'@", '$a "§"\n\'§'],
    ['@"\n"§\n"@', '"§'],
    ['$y = 1; "$y§"', "1§"],
    ["# it's §\n<# ' § #> '§'", "§"],
    ["/usr/bin/printf '[%s]' §.zip dir/§ --to=§ -Dx=§ me@§", "[§.zip][dir/§][--to=§][-Dx=§][me@§]"],
    ["function f($To) { $To }; f -To:§/x", "§/x"],
  ] as const;
  const values = [HOSTILE, "r42", "exit", "@a", "-Force", "a:b/c.d", "007", "1.10", ""];
  const cases = values.flatMap((value) =>
    forms.map(([source, result]): [string, string, string] => {
      const expected = result.replaceAll("§", () => value);
      // PowerShell splits a program's output into lines.
      return [source, value, source.includes("printf") ? expected.replaceAll("\n", "|") : expected];
    }),
  );
  expect(await evaluate(cases)).toEqual(cases.map(([, , expected]) => expected));
});

test("a plain value reads as its author pictures it", async () => {
  const cases: [string, string, string][] = [
    ["if ($§) { 'dry' } else { 'wet' }", "false", "wet"],
    ["if (§) { 'dry' } else { 'wet' }", "false", "wet"],
    ["if (!§ -and -not § -and (1 -and §) -eq $false) { 'wet' }", "false", "wet"],
    ["if (§ -eq 'false') { 'text' }; 'a false'.Replace(§, 'b')", "false", "text|a b"],
    ["function f([switch]$Dry) { $Dry.IsPresent }; f -Dry:$§", "true", "True"],
    ["function f([switch]$Dry) { $Dry.IsPresent }; f -§", "Dry", "True"],
    ["§ + §*2", "41", "123"],
    ["§ * 2", "1.5", "3"],
    ['$env:§; "$env:§"', "CI", "true|true"],
    ["§ hello", "/bin/echo", "hello"],
    ["Set-Content go-qa.ps1 7\n./go-§.ps1", "qa", "7"],
    ["@{ qa = 'found' }.§", "qa", "found"],
  ];
  expect(await evaluate(cases)).toEqual(cases.map(([, , expected]) => expected));
});

test("code that is sent to a session without the step's variables keeps a plain value, and fails for another", async () => {
  const source = 'Remove-Item Env:SLIPWAY_VALUE_*; Invoke-Expression { "remove /srv/§." }.ToString()';
  const job = await run(step(scriptWith(source, "r42")), step(scriptWith(source, "r 42")));
  expect(job.result.steps.map(({ status }: any) => status)).toEqual(["succeeded", "failed"]);
  expect(job.log).toMatch(/remove \/srv\/r42\..*SLIPWAY_VALUE_1 is not set/s);
  expect(job.log).not.toContain("remove /srv/.");
});

test("a secret is not written into the script", async () => {
  const source = text("$pin = ", secret("PIN"), "; $pin.Length; (Get-Content -Raw $PSCommandPath).Contains($pin)");
  expect((await run({ shell: "powershell", run: source })).log).toContain("6\nFalse\n");
});

test("an error or an exit code fails the step", async () => {
  const sources = ["Get-Item absent; 'unreachable'", "exit 3", "bash -c 'exit 4'", "'fine'"];
  const job = await run(...sources.map((source) => step(scriptWith(source, ""))));
  expect(job.result.steps.map(({ status }: any) => status)).toEqual(["failed", "failed", "failed", "succeeded"]);
  expect(job.result.steps[1].exitCode).toBe(3);
});

import { PassThrough } from "node:stream";
import { stripVTControlCharacters } from "node:util";
import { expect, test } from "vitest";
import { main } from "../../../lib/cli/main.js";
import { eventually, pipelineFile, Sandbox, script } from "../../support/sandbox.js";

function runInTerminal() {
  const steps = [
    script("Build", "echo built"),
    { name: "Gate", type: "SLIPWAY:APPROVAL:MANUAL", params: { message: "Ship it?" } },
    script("Deploy", 'echo deployed >> "$OUT/trace"'),
  ];
  const sandbox = new Sandbox({ ".slipway/api/pipeline.yaml": pipelineFile({ steps }) });
  const terminal = { isTTY: true, columns: 100, rows: 30 };
  const [stdin, stdout] = [Object.assign(new PassThrough(), terminal), Object.assign(new PassThrough(), terminal)];
  let written = "";
  stdout.on("data", (piece) => {
    written += piece;
  });
  const screen = () => stripVTControlCharacters(written);
  const exit = main(["run"], {
    stdin,
    stdout,
    stderr: stdout,
    env: { ...sandbox.env, TERM: "xterm" },
    cwd: sandbox.folder,
  });
  const asked = (times: number) => eventually("the question", () => screen().split("Approve? [y/n]").length > times);
  return { sandbox, stdin, screen, exit, asked };
}

test("a terminal shows the jobs above the question, and only a typed answer decides", async () => {
  const { sandbox, stdin, screen, exit, asked } = runInTerminal();
  await asked(1);
  expect(screen()).toMatch(/✓ staging\/Build +\d\.\ds[\s\S]*api \/ staging \/ Gate\n {2}Ship it\?/);
  stdin.write("\r");
  await asked(2);
  expect(sandbox.trace()).toEqual([]);

  stdin.write("y\r");
  expect(await exit).toBe(0);
  expect(sandbox.trace()).toEqual(["deployed"]);
});

test("answering no fails the run", async () => {
  const { sandbox, stdin, screen, exit, asked } = runInTerminal();
  await asked(1);
  stdin.write("n\r");
  expect(await exit).toBe(1);
  expect(screen()).toMatch(/✗ staging\/Gate.*[Rr]ejected/);
  expect(sandbox.trace()).toEqual([]);
});

import { expect, test } from "vitest";
import { pipeline, script } from "../../control/support/pipelines.js";
import { eventually, Sandbox, until } from "../../support/sandbox.js";

const commands = `echo "$SLIPWAY_STAGE $(cat version) $SLIPWAY_ROLLBACK" >> "$OUT/trace"
if [ "$SLIPWAY_ROLLBACK" = true ]; then ${until("go")}; fi`;

test("a rollback is previewed, followed from a second terminal, reported truly and unblocked at once", async () => {
  const sandbox = new Sandbox(pipeline({ steps: [script("Deploy", { params: { commands } })] }));
  sandbox.commit({ version: "good" });
  await sandbox.slipway("run");
  sandbox.write({ version: "bad" });
  await sandbox.slipway("run");
  const status = async () => (await sandbox.slipway("status")).stdout;
  expect((await sandbox.slipway("rollback", "api", "staging", "--dry-run")).stdout).toMatch(
    /^staging would go back to #1 \w{7} change\.\n[\s\S]*Deploy +runs/,
  );

  const first = sandbox.start(["rollback", "api", "staging"]);
  await eventually("the rollback", () => sandbox.trace().length === 5);
  expect(await status()).toMatch(/#2 \w{7}\+edits .*, and part of #1 +The rollback to #1 is under way/);
  const second = sandbox.start(["rollback", "api", "staging"]);
  await eventually("the second to follow", () => second.output().includes("staging/Deploy"));
  expect(second.output()).toContain("Following the rollback to #1");
  second.child.kill("SIGINT");
  expect((await second.done).code).toBe(130);
  sandbox.touch("go");
  expect([(await first.done).code, sandbox.trace().slice(4)]).toEqual([0, ["staging good true"]]);

  expect(await status()).toMatch(
    /staging was rolled back to #1[\s\S]*unblock api staging[\s\S]*unblock api production/,
  );
  expect((await sandbox.slipway("unblock", "api")).stdout).not.toContain("Blocked");
});

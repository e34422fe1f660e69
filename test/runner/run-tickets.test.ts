import { describe, expect, onTestFinished, test } from "vitest";
import { foreignProcesses, signalProcess } from "../../lib/runner/process/process-tree.js";
import { runTickets } from "../../lib/runner/run-tickets.js";
import type { NextTicket } from "../../lib/step-kit/protocol.js";
import { isAlive, shellWork, TestJob } from "./harness.js";

/** Starts a daemon that has left the job's session, and waits until it has. */
const daemon = (prefix = "") =>
  `${prefix} setsid sh -c 'echo $$ > "$0"; exec sleep 300' "$OUT/pid" >/dev/null 2>&1 &
   until [ -s "$OUT/pid" ]; do sleep 0.02; done`;

async function twoJobs(first: string, { isAlone = false, beforeAnswer = (_stop: AbortController) => {} } = {}) {
  const job = new TestJob(shellWork([first]));
  const second = { ...job.assignment, work: shellWork(['ls -A . ../.. > "$OUT/trace"']) };
  const answers: NextTicket[] = [{ kind: "ticket", ticket: "second" }, { kind: "none" }];
  const claimed: string[] = [];
  const said: string[] = [];
  const stop = new AbortController();
  onTestFinished(() => job.lines("pid").forEach((pid) => void (isAlive(pid) && signalProcess(Number(pid), "SIGKILL"))));
  await runTickets(
    "first",
    {
      ...job.service,
      claim: async ({ ticket }) => (claimed.push(ticket) === 1 ? job.assignment : second),
      async next() {
        beforeAnswer(stop);
        return answers.shift()!;
      },
    },
    { ...job.machine, signal: stop.signal, isAlone, say: (line) => said.push(line) },
  );
  return { job, claimed, said, pid: Number(job.lines("pid")[0]) };
}

// Only Fargate's runners go on to another job.
describe.runIf(process.platform === "linux")("a runner that is handed another ticket", () => {
  test("first ends the last job's daemons and removes its files", async () => {
    const { job, claimed, pid } = await twoJobs(`touch left ../../left; ${daemon()}`);
    expect([claimed, pid > 0, isAlive(pid)]).toEqual([["first", "second"], true, false]);
    expect(job.lines().join(" ")).toMatch(/^\.: +\.\.\/\.\.: job-\w+$/);
  });

  test("leaves it if a process without a mark has stayed behind", async () => {
    const { claimed, said, pid } = await twoJobs(daemon('env -i PATH="$PATH"'), { isAlone: true });
    expect([claimed, said]).toEqual([["first"], [expect.stringContaining("still running")]]);
    expect(await foreignProcesses()).toContain(pid);
  });

  test("leaves it if the machine is being stopped", async () => {
    expect((await twoJobs(":", { beforeAnswer: (stop) => stop.abort() })).claimed).toEqual(["first"]);
  });
});

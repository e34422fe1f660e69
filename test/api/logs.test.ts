import fc from "fast-check";
import { expect, it, vi } from "vitest";
import { sha256 } from "../../lib/base/hash.js";
import type { LogPage } from "../../lib/control/model/views.js";
import { appendLog, readLog } from "../../lib/control/runs/logs.js";
import { MAX_LOG_CHUNK } from "../../lib/step-kit/protocol.js";
import { approval, pipeline, script, stage } from "../control/support/pipelines.js";
import { memoryBlobs } from "../support/memory-ports.js";
import { eventually } from "../support/sandbox.js";
import { installation } from "./support/installation.js";

async function withJob(step: object) {
  const api = await installation();
  const run = await api.push(pipeline({ stages: [stage("staging")], steps: [step] }));
  const job: string = (await api.call("getRun", { run })).run.jobs[0].id;
  const [stageNumber = 0, jobNumber = 0] = job.split(".").map(Number);

  /** Uncompressed, which is the hard case for a Lambda's result. */
  async function pages(after = "", isLast = (page: LogPage) => !page.more): Promise<LogPage[]> {
    const read: LogPage[] = [];
    await eventually("the log", async () => {
      for (let page = { more: true } as LogPage; page.more; ) {
        const path = `/api/runs/${run}/jobs/${job}/log?after=${read.at(-1)?.cursor ?? after}`;
        const answer = await api.send("GET", path, { ...api.admin, "accept-encoding": "identity" });
        expect(answer.status).toBe(200);
        page = answer.body;
        read.push(page);
      }
      return isLast(read.at(-1)!);
    });
    return read;
  }
  return { ...api, ref: { run, stage: stageNumber, job: jobNumber }, pages };
}

const textOf = (pages: LogPage[]) => pages.map(({ text }) => text).join("");

it("gives 200,000 coloured lines whole and in order to a reader who follows the job", async () => {
  const commands = String.raw`seq 200000 | awk '{ printf "\033[32mline %d ✓\033[0m\n", $1 }'`;
  const { pages } = await withJob(script("Print", { params: { commands } }));
  const lines = textOf(await pages("", (page) => page.complete)).match(/line \d+ ✓/g)!;
  expect([lines.length, lines.findIndex((line, index) => line !== `line ${index + 1} ✓`)]).toEqual([200_000, -1]);
});

it("keeps a page within a Lambda's result for the largest chunk of the worst characters", async () => {
  const { control, ref, pages } = await withJob(approval());
  const chunk = "\u0001".repeat(MAX_LOG_CHUNK);
  for (const sequence of [0, 1]) await appendLog(control, ref, 0, sequence, Buffer.from(chunk));
  expect(sha256(textOf(await pages()))).toBe(sha256(chunk + chunk));
});

it("reads a slow job's many small chunks in few pages, each once, and then only what is new", async () => {
  const { control, ref, pages } = await withJob(approval());
  const lines = Array.from({ length: 1000 }, (_, number) => `line ${number}\n`);
  for (const [sequence, line] of lines.entries()) await appendLog(control, ref, 9, sequence, Buffer.from(line));
  const get = vi.spyOn(control.blobs, "get");
  const read = await pages();
  expect([read.length, textOf(read), get.mock.calls.length]).toEqual([5, lines.join(""), 1000]);

  const { cursor } = read.at(-1)!;
  expect(await pages(cursor)).toEqual([{ text: "", cursor, more: false, complete: false }]);
  for (const _repeat of [1, 2]) await appendLog(control, ref, 10, 0, Buffer.from("next call\n"));
  expect(textOf(await pages(cursor))).toBe("next call\n");
});

it("cuts no character in two", async () => {
  const { control: shared, ref } = await withJob(approval());
  const chunk = fc.tuple(fc.nat(3), fc.constantFrom("é", "語", "🚀"), fc.constantFrom(1, 300_000));
  const property = fc.asyncProperty(fc.array(chunk, { minLength: 1, maxLength: 2 }), async (shapes) => {
    const control = { ...shared, blobs: memoryBlobs() };
    const chunks = shapes.map(([shift, character, count]) => "a".repeat(shift) + character.repeat(count));
    for (const [sequence, text] of chunks.entries()) await appendLog(control, ref, 0, sequence, Buffer.from(text));
    const read = [await readLog(control, ref)];
    while (read.at(-1)!.more) read.push(await readLog(control, ref, read.at(-1)!.cursor));
    return textOf(read) === chunks.join("");
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

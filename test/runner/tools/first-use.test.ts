import { Hono } from "hono";
import { expect, onTestFinished, test, vi } from "vitest";
import { sha256 } from "../../../lib/base/hash.js";
import { RELEASES } from "../../../lib/runner/tools/releases.js";
import { serveOnLoopback } from "../../support/loopback-server.js";
import { onBareImage } from "./bare-image.js";

const PROGRAM = '#!/bin/sh\necho "jq $1: $(cat)"\nexit ${2:-0}\n';

async function mirror(statuses: (200 | 503)[] = []) {
  const asked: string[] = [];
  const server = await serveOnLoopback(
    new Hono().get("*", (c) => {
      asked.push(c.req.path);
      return c.text(PROGRAM, statuses.shift());
    }),
  );
  onTestFinished(server.close);
  return { url: server.url, asked };
}

/** Pins the mirror's program in place of the real jq. */
function pinProgram(): void {
  const { file } = RELEASES.jq!;
  const spy = vi.spyOn(RELEASES.jq!, "file").mockImplementation((arch) => ({ ...file(arch), sha256: sha256(PROGRAM) }));
  onTestFinished(() => spy.mockRestore());
}

test("a program that the image lacks is downloaded once, and gets its arguments, input and output untouched", async () => {
  pinProgram();
  const { url, asked } = await mirror();
  const job = await onBareImage('echo in | jq "a b" | jq c; jq d 3 < /dev/null || echo $?', url);
  expect(job.lines()).toEqual(["jq c: jq a b: in", "jq d: ", "3"]);
  expect(asked).toEqual([expect.stringMatching(/^\/jqlang\/jq\/releases\/download\/jq-[\d.]+\/jq-linux-/)]);
  expect(job.log).toMatch(/^Downloaded jq [\d.]+ and verified it/m);
});

test("a failed download says why, and the next use tries again", async () => {
  pinProgram();
  const job = await onBareImage("jq a || echo in | jq b", (await mirror([503])).url);
  expect(job.lines()).toEqual([expect.stringMatching(/^jq could not be provided: .*HTTP 503/), "jq b: in"]);
});

test.each(["aws", "jq"])("a download of %s that is not the pinned one is never run", async (name) => {
  const job = await onBareImage(`${name} --version`, (await mirror()).url);
  expect(job.result.status).toBe("failed");
  expect(job.lines()).toEqual([expect.stringContaining("does not match the checksum that Slipway pins")]);
});

test("nothing is downloaded for a job that brings its own, nor on a user's machine", async () => {
  const { url, asked } = await mirror();
  const own = await onBareImage('echo "echo own" > "${PATH%%:*}/jq"; chmod +x "${PATH%%:*}/jq"; jq', url);
  const laptop = await onBareImage("jq", url, false);
  expect([own.lines(), laptop.lines(), asked]).toEqual([["own"], [expect.stringContaining("command not found")], []]);
});

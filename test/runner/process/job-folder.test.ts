import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { temporaryFolder } from "../../support/folders.js";
import { PATIENTLY } from "../harness.js";

test("a runner that is killed before it has started a process leaves no folder", async () => {
  const work = temporaryFolder();
  const contents = `import { JobFolder } from "./lib/runner/process/job-folder.js";
    JobFolder.create(process.argv[2]).then(({ path }) => {
      require("node:fs").mkdirSync(path + "/workspace");
      process.kill(process.pid, "SIGKILL");
    });`;
  const built = buildSync({
    stdin: { contents, resolveDir: process.cwd() },
    bundle: true,
    platform: "node",
    write: false,
  });
  expect(spawnSync(process.execPath, ["-", work], { input: built.outputFiles[0]!.text }).signal).toBe("SIGKILL");
  await expect.poll(() => readdirSync(work), PATIENTLY).toEqual([]);
});

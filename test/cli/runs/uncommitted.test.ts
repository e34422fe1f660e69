import { join } from "node:path";
import { expect, test } from "vitest";
import { openWorkingTree } from "../../../lib/local/source/working-tree.js";
import { temporaryFolder } from "../../support/folders.js";
import { type GitRepository, gitRepository } from "../../support/git-repository.js";
import { blueprintFile, job, pipelineFile, Sandbox, script } from "../../support/sandbox.js";

const PIPELINE = pipelineFile({ steps: [script("Deploy", "true")] });

test("a run of uncommitted edits is marked wherever its commit is shown", async () => {
  const sandbox = new Sandbox();
  const short = sandbox.commit({ ".slipway/api/pipeline.yaml": PIPELINE }).slice(0, 7);
  expect((await sandbox.firstRun("run")).commit).not.toHaveProperty("uncommitted");
  sandbox.write({ "ship.yaml": blueprintFile({ say: job("true") }) });
  expect((await sandbox.slipway("run")).stdout).toContain(`${short}+edits`);
  const { id } = await sandbox.firstRun("run", "ship.yaml");
  expect((await sandbox.slipway("show", id)).stdout).toContain(`${short}+edits`);
  const listed = (await sandbox.slipway("runs")).stdout.match(new RegExp(`${short}\\S*`, "g"));
  expect(listed).toEqual([`${short}+edits`, `${short}+edits`, short]);
});

test.each<[string, boolean, (repository: GitRepository) => unknown]>([
  ["an edit", true, ({ write }) => write({ "app/file.txt": "edited" })],
  ["a deleted file", true, ({ write }) => write({ "app/file.txt": null })],
  ["a new file", true, ({ write }) => write({ "app/new/file": "" })],
  ["an ignored file", false, ({ write }) => write({ "app/file.log": "" })],
  ["an edit outside the project's folder", false, ({ write }) => write({ other: "" })],
  [
    "line endings that git converts",
    false,
    ({ commit }) => commit({ ".gitattributes": "*.txt text eol=crlf", "app/file.txt": "one\r\n" }),
  ],
  [
    "a project that git ignores",
    true,
    ({ git, commit }) => [git("rm", "-rq", "--cached", "app"), commit({ ".gitignore": "app" })],
  ],
])("%s: marked is %s", async (_name, marked, change) => {
  const repository = gitRepository(temporaryFolder());
  repository.commit({ "app/.slipway/api/pipeline.yaml": PIPELINE, "app/file.txt": "one\n", ".gitignore": "*.log" });
  change(repository);
  const folder = join(repository.folder, "app");
  const working = await openWorkingTree(folder, join(folder, "state"));
  await working.snapshot();
  expect(working.commit?.uncommitted ?? false).toBe(marked);
});

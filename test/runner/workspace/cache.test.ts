import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cacheKey, moveInto } from "../../../lib/runner/workspace/cache-files.js";
import { checkoutOf } from "../../steps/support/step-run.js";
import { temporaryFolder } from "../../support/folders.js";
import { writeFiles } from "../../support/git-repository.js";
import { type JobOptions, runJob, shellWork, stepWork } from "../harness.js";

const INSTALL = 'echo $(ls deps 2>/dev/null) > "$OUT/trace"; mkdir -p deps; touch deps/made; ln -sf made deps/link';

function store() {
  const blobFolder = temporaryFolder();
  const options: JobOptions = { blobFolder, assignment: { cachePrefix: "caches/" } };
  const shell = (run: string, keyFiles: string[] = []) =>
    runJob(shellWork([run], { cache: { paths: ["deps"], keyFiles } }), options);
  return { folder: join(blobFolder, "caches"), options, shell };
}

test("a script gets back what it made, and no file of an earlier revision", async () => {
  const { options } = store();
  const cache = { paths: ["deps"], keyFiles: ["lock"] };
  const work = stepWork("SLIPWAY:SCRIPT:RUN", { commands: `${INSTALL}; echo changed >> lock` }, { cache });
  const first = await runJob(work, { ...options, checkout: checkoutOf({ lock: "1", "deps/old": "" }) });
  const second = await runJob(work, { ...options, checkout: checkoutOf({ lock: "1", "deps/new": "" }) });
  expect([first.lines(), second.lines()]).toEqual([["old"], ["link made new"]]);
  expect(second.log).not.toContain("Saved");
});

test("a bundle is left out of its build's cache, so no build adds to an older one or ships it", async () => {
  const { options } = store();
  const produces = { kind: "bundle", id: "site", contentKey: "k", blob: "bundles/k", fileName: "site.zip" } as const;
  const cache = { paths: ["deps"], keyFiles: [] };
  const build = (build_commands: string) =>
    runJob(
      stepWork("DEVRAMPS:BUNDLE:BUILD", { build_commands, file_path: "/deps/site.zip" }, { produces, cache }),
      options,
    );
  await build(`${INSTALL}; echo old > deps/site.zip`);
  const second = await build(INSTALL);
  expect([second.lines(), second.result.status]).toEqual([["link made"], "failed"]);
});

test("a failure saves nothing, and a damaged cache is a warning that leaves nothing behind and is replaced", async () => {
  const { folder, shell } = store();
  await shell(`${INSTALL}; false`);
  expect(existsSync(folder)).toBe(false);
  expect((await shell(INSTALL)).warnings).toEqual([]);
  const file = join(folder, readdirSync(folder)[0]!);
  writeFileSync(file, readFileSync(file).subarray(0, -4));
  const damaged = await shell(INSTALL);
  expect([damaged.result.status, damaged.lines()]).toEqual(["succeeded", [""]]);
  expect(damaged.warnings).toEqual([expect.stringContaining("The cache of Job could not be read")]);
  expect((await shell(INSTALL)).lines()).toEqual(["link made"]);
});

test.each([
  ["mkdir deps; ln -s ../.. deps/out", [], "was not saved. The cache holds the link deps/out"],
  ["true", [], "made no file that matches deps"],
  [INSTALL, ["absent"], "No file matches its key_files, absent"],
])("after `%s` the job succeeds with a warning, and saves nothing", async (run, keyFiles, warning) => {
  const { folder, shell } = store();
  const { result, warnings } = await shell(run, keyFiles);
  expect([result.status, warnings, existsSync(folder)]).toEqual([
    "succeeded",
    [expect.stringContaining(warning)],
    false,
  ]);
});

test("the key follows globs and links, and nothing else", async () => {
  const root = temporaryFolder();
  symlinkSync("real", join(root, "lock"));
  const keys: string[] = [];
  for (const files of [{ real: "1", "a/x.sum": "1" }, { other: "1" }, { real: "2" }, { "a/x.sum": "2" }]) {
    writeFiles(root, files as Record<string, string>);
    keys.push(await cacheKey(root, ["lock", "**/*.sum"], new AbortController().signal));
  }
  expect(keys.map((key) => keys.indexOf(key))).toEqual([0, 0, 2, 3]);
});

test("a cache replaces no file of the revision, and writes through none of its links", async () => {
  const root = temporaryFolder();
  writeFiles(root, { "work/a/kept": "new", "cache/a/kept": "old", "cache/a/added": "", "cache/link/file": "" });
  mkdirSync(join(root, "outside"));
  symlinkSync("../outside", join(root, "work/link"));
  await moveInto(join(root, "work"), join(root, "cache"));
  expect(readFileSync(join(root, "work/a/kept"), "utf8")).toBe("new");
  expect([readdirSync(join(root, "work/a")), readdirSync(join(root, "outside"))]).toEqual([["added", "kept"], []]);
});

import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { create } from "tar";
import { describe, expect, test } from "vitest";
import { sha256 } from "../../../lib/base/hash.js";
import { unpackArchive } from "../../../lib/step-kit/archive/unpack.js";
import { temporaryFolder } from "../../support/folders.js";
import { writeFiles } from "../../support/git-repository.js";
import { runJob, shellWork, type TestJob, text } from "../harness.js";

const build = (script: string, paths: string[]) =>
  runJob(shellWork([script], { artifact: { name: "out", paths, retentionDays: 7 } }));

/** Runs a script in the folder where a dependent job finds the artifact. */
function use(built: TestJob, script: string): Promise<TestJob> {
  const run = text('cd "', { kind: "artifactDir", job: 3, source: "" }, `"; { ${script}; } > "$OUT/trace"`);
  const neededArtifacts: any = built.result.artifact ? { 3: built.result.artifact } : {};
  return runJob(shellWork([run]), { blobFolder: built.blobFolder, assignment: { neededArtifacts } });
}

const LIST = "find . ! -type d | LC_ALL=C sort";

describe("an artifact", () => {
  test("keeps paths, modes, dotfiles, empty folders and inner links", async () => {
    const long = `${"é".repeat(90)}.txt`;
    const built = await build(
      `mkdir -p out/bin out/empty; cd out; echo 'echo ran' > bin/tool; chmod 751 bin/tool; echo x > .env; chmod 600 .env
       touch @at open ${long} ../stray; chmod 666 open; ln .env hard
       ln -s bin/tool link; ln -s ../.env bin/up; ln -s "$PWD/bin" absolute; ln -s link chained`,
      ["out/**"],
    );
    expect(built.result.error).toBeUndefined();
    const used = await use(
      built,
      `${LIST}; cd out; ls -l bin/tool .env open | cut -c1-10; ./chained; cat bin/up hard; readlink absolute; ls -d empty`,
    );
    expect(used.lines()).toEqual([
      ...[".env", "@at", "absolute", "bin/tool", "bin/up", "chained", "hard", "link", "open", long].map(
        (name) => `./out/${name}`,
      ),
      ...["-rw-------", "-rwxr-x--x", "-rw-rw-rw-", "ran", "x", "x", "bin", "empty"],
    ]);
  });

  test.each([
    [["*.txt"], ["a.txt", "r[1].txt"]],
    [["**/*.txt"], ["a.txt", "d/b.txt", "d/e/c.txt", "r[1].txt"]],
    [["./d/"], ["d/b.txt", "d/e/c.txt", "d/e/f.map"]],
    [["d/*"], ["d/b.txt", "d/e/c.txt", "d/e/f.map"]],
    [
      ["d/**", "!**/*.map"],
      ["d/b.txt", "d/e/c.txt"],
    ],
    [
      ["{a,d/b}.txt", "a.txt", "r[1].txt"],
      ["a.txt", "d/b.txt", "r[1].txt"],
    ],
    [["to-e/*.txt"], ["to-e/c.txt"]],
    [
      [".", "!d"],
      ["a.txt", "r[1].txt", "to-e"],
    ],
  ])("with the paths %j holds %j", async (paths, files) => {
    const built = await build(
      "mkdir -p d/e .git; touch a.txt 'r[1].txt' d/b.txt d/e/{c.txt,f.map} .git/x.txt; ln -s d/e to-e",
      paths,
    );
    expect((await use(built, LIST)).lines()).toEqual(files.map((file) => `./${file}`));
  });

  test("keeps chains of links and every name, and is what tar reads", async () => {
    const describeAll =
      "find out -type f -exec cksum {} + | LC_ALL=C sort | od -c; cat out/lib.so out/deps/cli out/turn";
    const built = await build(
      `mkdir -p out/store/tool out/deps; cd out; echo code > lib.so.3.1; echo tool > store/tool/cli; echo beside > store/x
       ln -s lib.so.3.1 lib.so.3; ln -s lib.so.3 lib.so; ln -s store/tool tool; ln -s ../tool/cli deps/cli; ln -s tool/../x turn
       for name in '..\\up' c:drive 123 $'new\\nline-é' "$(printf %0200d 1)" ${process.platform === "linux" ? "$'caf\\xe9'" : ""}; do
         echo "$name" > "$name"
       done
       head -c 600000 /dev/urandom > large; cd ..; { ${describeAll}; } > "$OUT/trace"`,
      ["out"],
    );
    expect([built.result.error, built.log]).toEqual([undefined, expect.not.stringContaining("Warning")]);
    const archive = join(built.blobFolder, built.result.artifact.blob);
    const used = await use(built, `${describeAll}; mkdir again; cd again; tar xzf '${archive}'; ${describeAll}`);
    expect(used.lines()).toEqual([...built.lines(), ...built.lines()]);
  });

  test("takes a folder's parentheses and brackets literally", async () => {
    const built = await build(
      "mkdir -p '(shop)/[...slug]' shop 'c++ (2)'; touch '(shop)/[...slug]'/{a,b}.js shop/a.js 'c++ (2)/c.js'",
      ["(shop)/[...slug]/*.js", "c++ (*)/*", "!(shop)/**/b.js"],
    );
    expect((await use(built, LIST)).lines()).toEqual(["./(shop)/[...slug]/a.js", "./c++ (2)/c.js"]);
  });

  test("warns of a link whose target it leaves out", async () => {
    const built = await build("mkdir out; touch real; ln -s ../real out/link", ["out"]);
    expect(built.log).toContain("lacks what these links lead to: out/link");
  });

  test("warns of a pipe, which it cannot hold", async () => {
    const built = await build("mkdir out; touch out/file; mkfifo out/pipe", ["out"]);
    expect(built.log).toContain("leaves out these pipes, sockets or devices: out/pipe");
    expect((await use(built, LIST)).lines()).toEqual(["./out/file"]);
  });

  test("that an earlier version packed can be unpacked", async () => {
    const [source, target] = [temporaryFolder(), temporaryFolder()];
    const paths = [`${"d".repeat(90)}/${"f".repeat(90)}`, "é".repeat(90)];
    writeFiles(source, Object.fromEntries(paths.map((path) => [path, path])));
    await create({ file: join(source, "a.tgz"), cwd: source, gzip: true }, paths);
    await unpackArchive(join(source, "a.tgz"), target);
    expect(paths.map((path) => readFileSync(join(target, path), "utf8"))).toEqual(paths);
  });

  test("is stored for a failed job too", async () => {
    const built = await build("echo why > report; exit 1", ["report"]);
    expect([built.result.status, (await use(built, "cat report")).lines()]).toEqual(["failed", ["why"]]);
  });

  test("that matches nothing warns, and gives an empty folder", async () => {
    const built = await build(":", ["dist/**"]);
    expect([built.result.status, (await use(built, "ls -A; echo end")).lines()]).toEqual(["succeeded", ["end"]]);
    expect(built.log).toContain("Warning: no file matches dist/**");
  });

  test.each([
    [":", "../scripts/*"],
    [":", "/etc/hosts"],
    ['mkdir out; ln -s "$OUT" out/leak', "out/**"],
    ["mkdir out; ln -s ../../nothing out/leak", "out"],
    ['touch "$OUT/x"; ln -s "$OUT" out', "out/**"],
    ['touch "$OUT/x"; ln -s "$OUT" out', "out/x"],
    ['mkdir out; ln -s "$OUT" hop; ln -s ../hop out/leak', "out"],
  ])("cannot leave the workspace: %s, %s", async (script, path) => {
    const { result } = await build(script, [path]);
    expect(result).toMatchObject({
      status: "failed",
      error: expect.stringMatching(/the workspace/),
      artifact: undefined,
    });
  });

  test("that is over the limit is refused before it is read", async () => {
    const { result } = await build("dd if=/dev/null of=huge bs=1048576 seek=6000", ["huge"]);
    expect(result.error).toMatch(/limit is 5 GiB/);
  });

  test("is not unpacked through a link or out of its folder", async () => {
    const [source, outside, target] = [temporaryFolder(), temporaryFolder(), temporaryFolder()];
    writeFileSync(join(outside, "planted"), "");
    symlinkSync(outside, join(source, "link"));
    mkdirSync(join(source, "inner"));
    writeFileSync(join(source, "above"), "");
    for (const [cwd, paths] of [
      [source, ["link", "link/planted"]],
      [join(source, "inner"), ["../above"]],
    ] as const) {
      const file = join(source, "a.tgz");
      await create({ file, cwd, gzip: true, preservePaths: true }, [...paths]);
      mkdirSync(join(target, "in"), { recursive: true });
      await expect(unpackArchive(file, join(target, "in"), new AbortController().signal)).rejects.toThrow();
      expect(readdirSync(target)).toEqual(["in"]);
    }
  });
});

describe("a release file", () => {
  function release(content: string | undefined) {
    const blobFolder = temporaryFolder();
    if (content !== undefined) writeFileSync(join(blobFolder, "blob"), content);
    const releaseFile = { name: "app 1.tgz", blob: "blob", size: 8, sha256: sha256("payload\n") };
    const script =
      'cat "$ORBN_RELEASE_FILE" > "$OUT/trace"; echo "$ORBN_RELEASE_FILE" >> "$OUT/trace"; : > "$ORBN_RELEASE_FILE"';
    return runJob(shellWork([script]), { blobFolder, assignment: { releaseFile } });
  }

  test("is a private copy under its own name", async () => {
    const job = await release("payload\n");
    expect(job.lines()).toEqual(["payload", expect.stringMatching(/^\/.*\/app 1\.tgz$/)]);
    expect([existsSync(job.lines()[1]!), readdirSync(job.blobFolder)]).toEqual([false, ["blob"]]);
  });

  test.each([
    ["swapped\n", /has changed: its SHA-256/],
    [undefined, /no longer there/],
  ])("that is %j fails the job before any step", async (content, message) => {
    const job = await release(content);
    expect([job.lines(), job.result.steps[0].status]).toEqual([[], "skipped"]);
    expect(job.result.error).toMatch(message);
  });
});

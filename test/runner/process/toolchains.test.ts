import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { temporaryFolder } from "../../support/folders.js";
import { shellWork, TestJob } from "../harness.js";

/** Stand-ins for the version managers of a build image. Each "installs" a program that prints its version. */
const INSTALL = 'put() { mkdir -p "$1"; printf \'#!/bin/sh\\necho %s\\n\' "$3" > "$1/$2"; chmod +x "$1/$2"; }';
const MANAGERS = {
  node: "echo v18.2.0",
  python3: "echo Python 3.120.1",
  java: "echo 'openjdk version \"1.8.0_392\"' >&2",
  n: '[ "$2" != 99 ] || { echo "no version found" >&2; exit 1; }; put "$N_PREFIX/bin" node "v$2.1.0"',
  // As the real one does, it obeys the nearest global.json, which in CodeBuild's images is at last the root's.
  dotnet: `until [ -e global.json ] || [ "$PWD" = / ]; do cd ..; done
    if [ "$PWD" != / ] && [ "$(cat global.json)" = {} ]; then cat "$(dirname "$0")/newest"; else echo 6.0.428; fi`,
  "dotnet-install.sh": 'mkdir -p "$4"; cp "$(dirname "$0")/dotnet" "$4"; echo "$2.100" > "$4/newest"',
  pyenv: `case "$1 $2" in
    "root ") echo "$OUT";;
    "versions --bare") echo 3.1.4;;
    "install --list") printf '  %s\\n' 3.12.9 3.12.10 3.12.11rc1 3.13.0;;
    "install --skip-existing") put "$OUT/versions/$3/bin" python3 "Python $3";;
    *) exit 1;;
  esac`,
};

const VERSIONS = '{ node --version; python3 --version; } > "$OUT/trace"';

async function build(toolchains: string[], installToolchains: boolean, script = VERSIONS): Promise<TestJob> {
  const bin = temporaryFolder();
  for (const [name, body] of Object.entries(MANAGERS)) {
    writeFileSync(join(bin, name), `#!/bin/sh\n${INSTALL}\n${body}\n`, { mode: 0o755 });
  }
  const kept = join(bin, "prefix/n/versions/node/20.9.0/bin");
  mkdirSync(kept, { recursive: true });
  writeFileSync(join(kept, "node"), "#!/bin/sh\necho v20.9.0", { mode: 0o755 });
  const job = new TestJob(shellWork([script]), {
    machine: { installToolchains, env: { N_PREFIX: join(bin, "prefix"), PATH: `${bin}:${process.env.PATH}` } },
  });
  job.assignment.placement.toolchains = toolchains;
  return job.run();
}

test("a build machine puts the versions that a job asks for on its PATH", async () => {
  const job = await build(["node.22", "python.3.12", "java.8"], true);
  expect(job.lines()).toEqual(["v22.1.0", "Python 3.12.10"]);
});

test("a build machine prefers a release that its image has", async () => {
  expect((await build(["node.20"], true)).lines()[0]).toBe("v20.9.0");
});

test("a build machine's own choice of .NET does not outrank the job's", async () => {
  expect((await build(["dotnet.8"], true, 'dotnet --version > "$OUT/trace"')).lines()).toEqual(["8.0.100"]);
});

test.each([
  ["node.99", /node.99 cannot be had.*no version found/],
  ["python.2", /python.2 cannot be had.*knows no such version/],
  ["java.77", /java.77 cannot be had.*no such JDK/],
])("a build machine that cannot get %s fails the job", async (toolchain, message) => {
  const job = await build([toolchain], true);
  expect([job.lines(), job.result.error]).toEqual([[], expect.stringMatching(message)]);
});

test("any other machine uses what it has, and warns of a mismatch", async () => {
  const job = await build(["node.18", "python.3.12", "cobol.85"], false);
  expect(job.lines()).toEqual(["v18.2.0", "Python 3.120.1"]);
  expect(job.log.match(/^Warning.*/gm)).toEqual([
    expect.stringContaining("python.3.12, and the PATH has python 3.120.1"),
    expect.stringContaining("cobol.85 is left out"),
  ]);
});

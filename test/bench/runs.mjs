import { existsSync, rmSync } from "node:fs";
import { delimiter, join } from "node:path";
import { blueprint, chain, gitlabFile, jobsEchoed, makefile, wide, wireitFile } from "./graphs.mjs";
import { check, ms, race, times } from "./measure.mjs";
import { installPeers } from "./peers.mjs";
import { ROOT, SLIPWAY } from "./scratch.mjs";

const RUN = [SLIPWAY, "run", "bench.yaml"];
const NODE_24 = join(ROOT, ".tools/conda/node24/bin");
/** `target` is how many times as fast as gitlab-ci-local Slipway should be. */
const SHAPES = [
  { work: "Run 1 job", jobs: wide(1), target: 3.5 },
  { work: "Run a chain of 20", jobs: chain(20), target: 6 },
  { work: "Run 50 side by side", jobs: wide(50), target: 5 },
];

function running(scratch, jobs, command, env) {
  return async () => {
    const result = await scratch.run(command, { env });
    check(jobsEchoed(result.output) === jobs.length, `${command.join(" ")} did not run every job`);
    return result;
  };
}

export async function runs(scratch) {
  check(existsSync(join(NODE_24, "node")), "it needs Node 24, which `node scripts/conda-tools.mjs` installs");
  // The peers find their Node on the PATH, so all run on the same one.
  scratch.env.PATH = [NODE_24, installPeers(), scratch.env.PATH].join(delimiter);
  scratch.commit({ ".gitignore": ".wireit\n.gitlab-ci-local\n" });
  // gitlab-ci-local wants a remote, and never contacts it.
  scratch.git("remote", "add", "origin", "http://127.0.0.1:9/acme/bench.git");

  const rows = [];
  for (const { work, jobs, target } of SHAPES) {
    scratch.commit({
      "bench.yaml": blueprint(jobs),
      ".gitlab-ci.yml": gitlabFile(jobs),
      "package.json": wireitFile(jobs),
      Makefile: makefile(jobs),
    });
    const { slipway, gitlab, wireit, make } = await race(9, {
      slipway: running(scratch, jobs, [join(NODE_24, "node"), ...RUN]),
      // With this flag it copies the tree for each job, as Slipway does.
      gitlab: running(scratch, jobs, ["gitlab-ci-local", "--shell-isolation"]),
      wireit: running(scratch, jobs, ["npm", "run", "all"], { WIREIT_LOGGER: "simple" }),
      make: running(scratch, jobs, ["make", "-j32"]),
    });
    const beside = (name, time) => `${name} ${ms(time)}, ${times(time / slipway)}`;
    rows.push(
      {
        work: `${work}, on Node 24`,
        figure: ms(slipway),
        beside: beside("gitlab-ci-local --shell-isolation", gitlab),
        target: `${target}× as fast`,
        met: gitlab / slipway >= target,
      },
      { work: "", figure: "", beside: beside("wireit", wireit) },
      { work: "", figure: "", beside: `make ${ms(make)}` },
    );
  }
  return rows;
}

export async function workspaces(scratch) {
  const jobs = wide(20);
  const source = (number) => [
    `packages/p${number % 50}/m${number % 250}/f${number}.js`,
    `export const value = ${number};\n`.repeat(20 + (number % 120)),
  ];
  const files = Object.fromEntries(Array.from({ length: 4999 }, (_, number) => source(number)));
  scratch.commit({ ...files, "bench.yaml": blueprint(jobs) });

  const copies = join(scratch.root, "copies");
  const copy = `mkdir "$0" && for n in ${[...jobs.keys()].join(" ")}; do cp -R . "$0/$n"; done`;
  const { slipway, plain } = await race(3, {
    slipway: running(scratch, jobs, [process.execPath, ...RUN]),
    plain: () => scratch.run(["sh", "-c", copy, copies]).finally(() => rmSync(copies, { recursive: true })),
  });
  return [
    {
      work: "Run 20 jobs in a repository of 5,000 files",
      figure: `${ms(slipway)}, ${times(slipway / plain)}`,
      beside: `20 × \`cp -R\` ${ms(plain)}`,
      target: "within 1.5×",
      met: slipway / plain <= 1.5,
    },
  ];
}

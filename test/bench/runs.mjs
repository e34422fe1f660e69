import { rmSync } from "node:fs";
import { delimiter, join } from "node:path";
import { blueprint, chain, gitlabFile, jobsEchoed, makefile, wide, wireitFile } from "./graphs.mjs";
import { check, ms, race, times } from "./measure.mjs";
import { installPeers } from "./peers.mjs";
import { SLIPWAY } from "./scratch.mjs";

const RUN = [process.execPath, SLIPWAY, "run", "bench.yaml"];
const SHAPES = [
  { work: "Run 1 job", jobs: wide(1) },
  { work: "Run a chain of 20", jobs: chain(20) },
  { work: "Run 50 side by side", jobs: wide(50) },
];

function running(scratch, jobs, command, env) {
  return async () => {
    const result = await scratch.run(command, { env });
    check(jobsEchoed(result.output) === jobs.length, `${command.join(" ")} did not run every job`);
    return result;
  };
}

export async function runs(scratch) {
  scratch.env.PATH += delimiter + installPeers();
  scratch.commit({ ".gitignore": ".wireit\n.gitlab-ci-local\n" });
  // gitlab-ci-local wants a remote, and never contacts it.
  scratch.git("remote", "add", "origin", "http://127.0.0.1:9/acme/bench.git");

  const rows = [];
  for (const { work, jobs } of SHAPES) {
    scratch.commit({
      "bench.yaml": blueprint(jobs),
      ".gitlab-ci.yml": gitlabFile(jobs),
      "package.json": wireitFile(jobs),
      Makefile: makefile(jobs),
    });
    const { slipway, gitlab, wireit, make } = await race(9, {
      slipway: running(scratch, jobs, RUN),
      gitlab: running(scratch, jobs, ["gitlab-ci-local"]),
      wireit: running(scratch, jobs, ["npm", "run", "all"], { WIREIT_LOGGER: "simple" }),
      make: running(scratch, jobs, ["make", "-j32"]),
    });
    const beside = (name, time) => `${name} ${ms(time)}, ${times(time / slipway)}`;
    rows.push(
      { work, figure: ms(slipway), beside: beside("gitlab-ci-local", gitlab) },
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
    slipway: running(scratch, jobs, RUN),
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

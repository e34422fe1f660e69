import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { check } from "../measure.mjs";

const PUSHES = 100;
/** Every such push does the same 13 deployments, so a few are played and stand for all. */
const RELEASED_PUSHES = 2;

const total = (pushes, name) => (pushes.reduce((sum, push) => sum + push[name], 0) * PUSHES) / pushes.length;
const count = (number) => number.toLocaleString("en-US");
const dollars = (amount) => `$${amount.toFixed(2)}`;
const percent = (share) => `${(share * 100).toFixed(1)}%`;

const DOCKERFILE = `FROM scratch AS dependencies
COPY --chmod=755 root /
RUN echo installed-$((1 + 1)) && echo > /dependencies
FROM scratch
COPY --from=dependencies /dependencies /
COPY main.js /
`;

/** Builds twice, each time with empty storage, and says whether the second build ran the dependency stage's step. */
async function installsAgain(scratch, command) {
  const libraries = execFileSync("ldd", ["/bin/sh"], { encoding: "utf8" }).match(/\/\S+/g) ?? [];
  scratch.write(Object.fromEntries(["/bin/sh", ...libraries].map((path) => [`root${path}`, readFileSync(path)])));
  async function installs(machine) {
    scratch.write({ Dockerfile: DOCKERFILE, "main.js": `// ${machine}` });
    const folder = join(scratch.root, machine);
    const storage = ["--storage-driver=vfs", `--root=${folder}/images`, `--runroot=${folder}/run`];
    const { output } = await scratch.run(["buildah", ...storage, ...command, "--isolation=chroot", "."]);
    return output.includes("installed-2");
  }
  check(await installs("first"), "the first build installed nothing");
  return installs("second");
}

export async function monorepo(scratch) {
  const program = await scratch.program("monorepo/play", { vitest: "monorepo/outside-vitest" });
  const { output } = await scratch.run([...program, `${PUSHES}`, `${RELEASED_PUSHES}`]);
  const { now, released, unchanged, minutes, commands } = JSON.parse(/^\{.*/m.exec(output)[0]);
  check(new Set(released.map((push) => `${push.jobs} ${push.dollars.toFixed(6)}`)).size === 1, "the pushes differ");
  check(unchanged.skipped === 13, `${unchanged.skipped} pipelines were skipped`);
  const cacheTo = commands.docker.find((option) => option.startsWith("--cache-to=type=registry,"));
  check(cacheTo?.includes(",mode=max,"), "Docker is not asked to cache every stage");

  for (const { service, amount, unit, dollars } of now[0].items)
    console.error(`One push: ${service}, ${amount} ${unit}, $${dollars.toFixed(4)}`);

  const share = (name) => total(now, name) / total(released, name);
  const ofCodePipeline = total(now, "buildsAside") / total(now, "codePipeline");
  const oneStage = minutes["mirror-image"] + minutes.infra + minutes.migrate + minutes.deploy;
  const criticalPath = minutes.image + 2 * oneStage;
  const slowest = Math.max(...now.map(({ minutesToLive }) => minutesToLive));
  const { requests, machines, runners } = unchanged;
  const again = await installsAgain(scratch, commands.buildah);
  const noStepAgain = "no step of the dependency stage runs again";
  return [
    {
      work: "Jobs run for 100 pushes to a monorepo",
      figure: `${count(total(now, "jobs"))}, ${percent(share("jobs"))}`,
      beside: `without \`deploy_when_changed\` ${count(total(released, "jobs"))}`,
      target: "a tenth",
      met: share("jobs") <= 0.1,
    },
    {
      work: "Their estimated cost",
      figure: `${dollars(total(now, "dollars"))}, ${percent(share("dollars"))}`,
      beside: `without \`deploy_when_changed\` ${dollars(total(released, "dollars"))}`,
      target: "a tenth",
      met: share("dollars") <= 0.1,
    },
    {
      work: "Their estimated cost, builds aside",
      figure: `${dollars(total(now, "buildsAside"))}, ${percent(ofCodePipeline)}`,
      beside: `CodePipeline V2 with path filters ${dollars(total(now, "codePipeline"))}`,
      target: "a fifth",
      met: ofCodePipeline <= 0.2,
    },
    {
      work: "Decide that 13 pipelines are unchanged",
      figure: `${requests} GitHub requests, ${machines} machines, ${runners} runners`,
      target: "at most 10, none and none",
      met: requests <= 10 && machines === 0 && runners === 0,
    },
    {
      work: "Push to live in three regions, on the virtual clock",
      figure: `${slowest} minutes`,
      beside: `the critical path ${criticalPath} minutes`,
      target: "exactly the critical path",
      met: now.every(({ minutesToLive }) => minutesToLive === criticalPath),
    },
    {
      work: "A second multi-stage build on a new machine, with Docker",
      figure: "unmeasured; it is given `mode=max`",
      target: noStepAgain,
    },
    {
      work: "The same with buildah",
      figure: again ? "the dependency stage runs again" : "the dependency stage is reused",
      target: noStepAgain,
      met: !again,
    },
  ];
}

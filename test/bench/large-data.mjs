import { createHash, randomBytes } from "node:crypto";
import { appendFileSync, closeSync, openSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { check, mb, median, ms, race, times } from "./measure.mjs";

const yaml = (jobs) => JSON.stringify({ name: "bench", jobs });
const job = (run, more) => ({ steps: [{ run }], ...more });
const seconds = (milliseconds) => `${(milliseconds / 1000).toFixed(1)} s`;

const LOG_MB = 500;
const SAMPLE_MB = 10;

/** Lines as a build prints them. One in a hundred holds a secret. */
function sampleLog(secrets) {
  const lines = [];
  for (let bytes = 0; bytes < SAMPLE_MB * 1e6; bytes += lines.at(-1).length) {
    const number = lines.length;
    const detail = number % 100 === 0 ? `token=${secrets[(number / 100) % secrets.length]}` : `in ${number % 997} ms`;
    lines.push(`12:00:${number % 60} INFO compiled packages/p${number % 50}/src/module-${number}.ts ${detail}\n`);
  }
  return lines.join("");
}

export async function log(scratch) {
  const names = Array.from({ length: 20 }, (_, number) => `KEY_${number}`);
  const env = Object.fromEntries(names.map((name) => [name, createHash("sha1").update(name).digest("base64url")]));
  const useSecrets = `: ${names.map((name) => `"\${{ secrets.${name} }}"`).join(" ")}`;
  const print = `for n in $(seq ${LOG_MB / SAMPLE_MB}); do cat "${scratch.folder}/sample"; done`;
  scratch.write({
    sample: sampleLog(Object.values(env)),
    "bench.yaml": yaml({ noisy: job(`${useSecrets}\n${print}`) }),
  });

  const printed = join(scratch.root, "printed");
  const results = [];
  for (let round = 0; round < 3; round++) {
    const [stdout, home] = [openSync(printed, "w"), join(scratch.root, "state")];
    const args = ["run", "bench.yaml", ...names.flatMap((name) => ["--secret", name])];
    results.push(await scratch.slipway(args, { env: { ...env, SLIPWAY_HOME: home }, stdout }).done);
    closeSync(stdout);
    rmSync(home, { recursive: true });
  }
  check(statSync(printed).size > LOG_MB * 1e6, "the log was not printed whole");
  const tokens = await scratch.run(["sh", "-c", `grep -o 'token=.*' "$0" | sort -u`, printed], {
    env: { LC_ALL: "C" },
  });
  check(tokens.output === "token=***\n", "a secret was not masked");

  const rate = LOG_MB / (median(results.map(({ milliseconds }) => milliseconds)) / 1000);
  const peak = Math.max(...results.map(({ megabytes }) => megabytes));
  return [
    {
      work: "500 MB of log, with 20 secrets to mask",
      figure: `${mb(rate)}/s; ${mb(peak)}`,
      target: "50 MB/s; under 300 MB",
      met: rate >= 50 && peak < 300,
    },
  ];
}

/** The worst case for a matcher that starts again at each byte: the whole log is nearly the secret. */
export async function masking(scratch) {
  const secrets = { repetitive: `${"A".repeat(3500)}z${"A".repeat(3500)}!`, short: "sentinel-4471" };
  scratch.write({
    sample: `${"A".repeat(76)}\n`.repeat(13_000),
    "bench.yaml": yaml({ noisy: job(`cat "${scratch.folder}/sample"; echo; echo "key=\${{ secrets.KEY }}"`) }),
  });
  const runWith = (KEY) => async () => {
    const result = await scratch.slipway(["run", "bench.yaml", "--secret", "KEY"], { env: { KEY } }).done;
    check(result.output.includes("key=***"), "the secret was not masked");
    return result;
  };
  const { repetitive, short } = await race(5, {
    repetitive: runWith(secrets.repetitive),
    short: runWith(secrets.short),
  });
  return [
    {
      work: "1 MB of `A`, with a 7 KB secret of long runs of `A`",
      figure: `${ms(repetitive)}, ${times(repetitive / short)}`,
      beside: `a short secret ${ms(short)}`,
      target: "within 1.5×",
      met: repetitive / short <= 1.5,
    },
  ];
}

const GIGABYTE = 1024 ** 3;
const MOST_MB = 200;
const hasAllOf = (path) => `test "$(wc -c < "${path}")" -eq ${GIGABYTE}`;

/** A file that does not compress, as most large ones are compressed already. */
function writeGigabyte(scratch) {
  const [file, block] = [join(scratch.root, "large.bin"), randomBytes(GIGABYTE / 64)];
  for (let count = 0; count < 64; count++) appendFileSync(file, block);
  return file;
}

export async function artifact(scratch) {
  const jobs = {
    build: job(`mv "${writeGigabyte(scratch)}" .`, { artifacts: { paths: ["large.bin"] } }),
    use: job(hasAllOf("${{ needs.build.artifacts.dir }}/large.bin"), { needs: "build" }),
  };
  scratch.write({ "bench.yaml": yaml(jobs) });
  const { megabytes, milliseconds } = await scratch.slipway(["run", "bench.yaml"]).done;
  const figure = `${mb(megabytes)}; ${seconds(milliseconds)}`;
  return [{ work: "Pass a 1 GB artifact between jobs", figure, target: "at most 200 MB", met: megabytes <= MOST_MB }];
}

/** The file goes from the command line to a server, and from there to an agent, all over HTTP. */
export async function release(scratch) {
  scratch.write({ "bench.yaml": yaml({ install: job(hasAllOf("$ORBN_RELEASE_FILE"), { tags: ["deploy"] }) }) });
  const { url, token, stop } = await scratch.serve("--tags", "linux");
  const remote = (...args) => scratch.slipway([...args, "--server", url], { env: { SLIPWAY_TOKEN: token } }).done;
  await remote("project", "set", "bench", "--environments", "qa");
  await remote("blueprint", "save", "ship", "bench.yaml", "--project", "bench");
  const invitation = JSON.parse((await remote("agent", "add", "one", "--tags", "deploy", "--json")).output);
  const agent = await scratch.service(["agent", "--server", url, "--token", invitation.token], /is online/, {
    env: { SLIPWAY_HOME: join(scratch.root, "agent") },
  });

  const order = ["--project", "bench", "--title", "Large", "--env", "qa", "--file", writeGigabyte(scratch)];
  const client = await remote("release", "create", "ship", ...order);
  check(/install\] succeeded/.test(client.output), "the agent did not get the file");
  const peaks = { "command line": client, agent: await agent.stop(), server: await stop() };
  const each = Object.entries(peaks).map(([name, { megabytes }]) => `${name} ${mb(megabytes)}`);
  return [
    {
      work: "Upload a 1 GB release, and deploy it on an agent",
      figure: `${each.join(", ")}; ${seconds(client.milliseconds)}`,
      target: "at most 200 MB each",
      met: Object.values(peaks).every(({ megabytes }) => megabytes <= MOST_MB),
    },
  ];
}

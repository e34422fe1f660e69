import { execFileSync, spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { bundleForNode } from "../../scripts/bundle.mjs";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const SLIPWAY = join(ROOT, "dist/cli/slipway.js");

const REPORT_PEAK = `process.on("exit", () =>
  require("node:fs").writeFileSync(__dirname + "/peak-" + process.pid, String(process.resourceUsage().maxRSS)));`;

/** A folder to work in, with a home of its own and an environment that holds nothing of the developer's. */
export class Scratch {
  root = realpathSync(mkdtempSync(join(tmpdir(), "slipway-bench-")));
  folder = join(this.root, "work");
  env = {
    PATH: process.env.PATH,
    HOME: join(this.root, "home"),
    TMPDIR: join(this.root, "tmp"),
    NO_COLOR: "1",
    AWS_ENDPOINT_URL: "http://127.0.0.1:9",
    AWS_EC2_METADATA_DISABLED: "true",
    npm_config_update_notifier: "false",
  };
  #running = new Set();

  constructor() {
    for (const folder of [this.folder, this.env.HOME, this.env.TMPDIR]) mkdirSync(folder);
    writeFileSync(join(this.root, "report-peak.cjs"), REPORT_PEAK);
  }

  write(files) {
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(dirname(join(this.folder, path)), { recursive: true });
      writeFileSync(join(this.folder, path), content);
    }
  }

  git(...args) {
    const identity = ["-c", "user.name=bench", "-c", "user.email=bench@example.com", "-c", "gc.auto=0"];
    execFileSync("git", [...identity, ...args], { cwd: this.folder, env: this.env, stdio: "pipe" });
  }

  /** Makes the folder a repository, packed as a clone is. */
  commit(files) {
    this.write(files);
    this.git("init", "-q", "-b", "main", "--template=");
    this.git("add", "-A");
    this.git("commit", "-q", "-m", "Add the benchmark");
    this.git("gc", "-q");
  }

  /** `done` gives the time from start to exit, and rejects unless the process succeeded. */
  start([command, ...args], { env, stdout = "pipe", codes = [0] } = {}) {
    const began = performance.now();
    const stdio = ["ignore", stdout, "pipe"];
    const child = spawn(command, args, { cwd: this.folder, env: { ...this.env, ...env }, stdio });
    const pieces = [];
    for (const stream of [child.stdout, child.stderr]) stream?.on("data", (piece) => pieces.push(piece));
    const output = () => Buffer.concat(pieces).toString();
    let milliseconds;
    const done = new Promise((resolve, reject) => {
      child.on("error", (error) => reject(new Error(`The benchmark needs ${command}: ${error.message}`)));
      child.on("exit", () => (milliseconds = performance.now() - began));
      child.on("close", (code) => {
        if (codes.includes(code)) resolve({ milliseconds, output: output(), pid: child.pid });
        else reject(new Error(`${command} ${args.join(" ")} ended with ${code}:\n${output().slice(-2000)}`));
      });
    });
    const started = { child, done, output };
    this.#running.add(started);
    done.catch(() => {}).finally(() => this.#running.delete(started));
    return started;
  }

  run(command, options) {
    return this.start(command, options).done;
  }

  /** Starts Slipway. `done` also gives its peak resident memory in MB. */
  slipway(args, options) {
    const started = this.start([process.execPath, "-r", join(this.root, "report-peak.cjs"), SLIPWAY, ...args], options);
    const done = started.done.then((result) => {
      const kibibytes = Number(readFileSync(join(this.root, `peak-${result.pid}`), "utf8"));
      return { ...result, megabytes: (kibibytes * 1024) / 1e6 };
    });
    done.catch(() => {});
    return { ...started, done };
  }

  /** Starts a command that goes on, and gives it once it has printed this. */
  async service(args, ready, options) {
    const { child, done, output } = this.slipway(args, { ...options, codes: [0, 130] });
    while (!ready.test(output())) await Promise.race([sleep(50), done.then(() => Promise.reject(new Error(output())))]);
    return { match: ready.exec(output()), stop: () => child.kill("SIGTERM") && done };
  }

  async serve(...args) {
    const { match, stop } = await this.service(["serve", "--port", "0", ...args], /(http:\S+)\/\?token=(\w+)\s/);
    return { url: match[1], token: match[2], stop };
  }

  /** Bundles a TypeScript file of this folder, and gives the command that runs it. `standIns` replace packages. */
  async program(name, standIns = {}) {
    const outfile = join(this.root, "programs", `${basename(name)}.mjs`);
    const source = (file) => join(ROOT, "test/bench", `${file}.ts`);
    const alias = Object.fromEntries(Object.entries(standIns).map(([module, file]) => [module, source(file)]));
    await bundleForNode({ entryPoints: [source(name)], outfile, external: ["libsql"], alias });
    symlinkSync(join(ROOT, "node_modules"), join(this.root, "programs/node_modules"));
    return [process.execPath, outfile];
  }

  async remove() {
    for (const { child } of this.#running) child.kill("SIGKILL");
    await Promise.allSettled([...this.#running].map(({ done }) => done));
    rmSync(this.root, { recursive: true, force: true, maxRetries: 5 });
  }
}

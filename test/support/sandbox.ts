import { type ChildProcess, spawn } from "node:child_process";
import { createHmac, randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PassThrough, type Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";
import { distPath } from "../../lib/base/installed.js";
import { main } from "../../lib/cli/main.js";
import type { RunView } from "../../lib/control/model/views.js";
import { temporaryFolder } from "./folders.js";
import { type Files, type GitRepository, gitRepository, writeFiles } from "./git-repository.js";

export const REPOSITORY = "acme/shop";
const WEBHOOK_SECRET = "test-webhook-secret";

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
  /** Standard output as JSON, where it is. */
  json: any;
}

export interface Started {
  child: ChildProcess;
  done: Promise<Outcome>;
  output(): string;
}

function collect(streams: Record<"stdout" | "stderr", Readable>) {
  const text = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    streams[name].setEncoding("utf8").on("data", (piece: string) => {
      text[name] += piece;
    });
  }
  return text;
}

function outcomeOf(code: number | null, text: ReturnType<typeof collect>): Outcome {
  return { code, ...text, json: /^\{[\s\S]*\}\s*$/.test(text.stdout) ? JSON.parse(text.stdout) : undefined };
}

/** These run no job, so they need no process of their own, whose start would take most of their time. */
const ONLY_READ = ["validate", "plan", "runs", "show", "logs", "status", "audit"];

export async function eventually<T>(what: string, probe: () => T | Promise<T>, seconds = 45): Promise<NonNullable<T>> {
  for (const deadline = Date.now() + seconds * 1000; Date.now() < deadline; await sleep(50)) {
    const value = await probe();
    if (value) return value;
  }
  throw new Error(`Gave up waiting for ${what}`);
}

export const stage = (name: string, more = {}) => ({ name, account_id: "111111111111", region: "us-east-1", ...more });
export const script = (name: string, commands: string, more = {}) => ({
  name,
  type: "SLIPWAY:SCRIPT:RUN",
  params: { commands },
  ...more,
});

export const job = (run: string, more = {}) => ({ steps: [{ name: "work", run }], ...more });
export const blueprintFile = (jobs: object, more = {}) => stringify({ name: "ship", ...more, jobs });

/** A shell line that waits for the test to touch a file. */
export const until = (name: string) => `until [ -e "$OUT/${name}" ]; do sleep 0.05; done`;

export function pipelineFile(body: Record<string, unknown>): string {
  const defaults = { cloud_provider: "AWS", pipeline_updates_require_approval: "NEVER", stages: [stage("staging")] };
  return stringify({ version: "1.0.0", pipeline: { ...defaults, ...body } });
}

/** A folder to work in and a state of its own, for the built CLI. Jobs leave their traces in `$OUT`. */
export class Sandbox {
  readonly root = temporaryFolder();
  readonly folder = join(this.root, "work");
  readonly home = join(this.root, "state");
  readonly out = join(this.root, "out");
  readonly env: NodeJS.ProcessEnv = {
    ...process.env,
    NO_COLOR: "1",
    OUT: this.out,
    XDG_CONFIG_HOME: join(this.root, "config"),
    SLIPWAY_HOME: this.home,
    SLIPWAY_WEBHOOK_SECRET: WEBHOOK_SECRET,
    SLIPWAY_SERVER: "",
  };

  private versioned?: GitRepository;

  constructor(files: Files = {}) {
    for (const folder of [this.folder, this.out]) mkdirSync(folder);
    this.write(files);
  }

  write(files: Files): void {
    writeFiles(this.folder, files);
  }

  git(...args: string[]): string {
    return this.repository().git(...args);
  }

  commit(files: Files = {}, message = "change"): string {
    return this.repository().commit(files, message);
  }

  /** The folder becomes a repository when a test first needs one. */
  private repository(): GitRepository {
    this.versioned ??= gitRepository(this.folder);
    return this.versioned;
  }

  /** The lines of a file that jobs wrote in `$OUT`. */
  trace(name = "trace"): string[] {
    const file = join(this.out, name);
    return existsSync(file) ? readFileSync(file, "utf8").split("\n").slice(0, -1) : [];
  }

  touch(name: string): void {
    writeFileSync(join(this.out, name), "");
  }

  /** Every byte of the state, to search for what must not be there. */
  stored(): string {
    const entries = readdirSync(this.home, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
    return entries.map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1")).join("\n");
  }

  start(args: string[], options: { stdin?: string; env?: NodeJS.ProcessEnv } = {}): Started {
    const env = { ...this.env, ...options.env };
    const child = spawn(process.execPath, [distPath("cli", "slipway.js"), ...args], { cwd: this.folder, env });
    child.stdin.on("error", () => {}).end(options.stdin ?? "");
    const text = collect(child);
    const done = new Promise<Outcome>((resolve) => child.on("close", (code) => resolve(outcomeOf(code, text))));
    onTestFinished(async () => {
      child.kill("SIGKILL");
      await done;
    });
    return { child, done, output: () => text.stdout + text.stderr };
  }

  async inProcess(args: string[], env: NodeJS.ProcessEnv = {}): Promise<Outcome> {
    const streams = { stdin: new PassThrough().end(), stdout: new PassThrough(), stderr: new PassThrough() };
    const text = collect(streams);
    const code = await main(args, { ...streams, env: { ...this.env, ...env }, cwd: this.folder });
    await Promise.all([finished(streams.stdout.end()), finished(streams.stderr.end())]);
    return outcomeOf(code, text);
  }

  slipway(...args: string[]): Promise<Outcome> {
    return ONLY_READ.includes(args[0]!) ? this.inProcess(args) : this.start(args).done;
  }

  /** Runs a command that prints runs, and gives the first. */
  async firstRun(...args: string[]): Promise<RunView> {
    const { json, stderr } = await this.slipway(...args, "--json");
    if (!json?.runs?.[0]) throw new Error(`slipway ${args.join(" ")} printed no run: ${stderr}`);
    return json.runs[0];
  }

  /** Starts `slipway serve` for this folder. */
  async serve(...args: string[]): Promise<Server> {
    this.repository();
    const started = this.start(["serve", "--port", "0", "--repo", `${REPOSITORY}=${this.folder}`, ...args]);
    const [, url = "", token = ""] = await eventually("the server's address", () => {
      if (started.child.exitCode !== null) throw new Error(started.output());
      return /(http:\S+)\/\?token=(\w+)/.exec(started.output());
    });
    return new Server(this, started, url, token);
  }
}

export class Server {
  constructor(
    private readonly sandbox: Sandbox,
    readonly started: Started,
    readonly url: string,
    readonly token: string,
  ) {}

  /** Sends a signed push, and gives the HTTP status. */
  async push(
    sha: string,
    { branch = "main", delivery = randomUUID() as string, forced = false, secret = WEBHOOK_SECRET } = {},
  ): Promise<number> {
    const author = { name: "tester", email: "tester@example.com" };
    const body = JSON.stringify({
      ref: `refs/heads/${branch}`,
      before: "0".repeat(40),
      after: sha,
      deleted: false,
      forced,
      head_commit: { id: sha, message: this.sandbox.git("log", "-1", "--format=%B", sha), author },
      pusher: author,
      sender: { login: "tester" },
      repository: { full_name: REPOSITORY, default_branch: "main" },
    });
    const headers = {
      "content-type": "application/json",
      "x-github-event": "push",
      "x-github-delivery": delivery,
      "x-hub-signature-256": `sha256=${createHmac("sha256", secret).update(body).digest("hex")}`,
    };
    const response = await fetch(`${this.url}/webhooks/github`, { method: "POST", body, headers });
    await response.arrayBuffer();
    return response.status;
  }

  /** Calls the API as the local user, and throws unless it answers 200. */
  async api(method: string, path: string, body?: unknown): Promise<any> {
    const headers = { authorization: `Bearer ${this.token}`, "content-type": "application/json" };
    const response = await fetch(this.url + path, {
      method,
      headers,
      body: body === undefined ? undefined : JSON.stringify(body),
    });
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${await response.text()}`);
    return response.json();
  }

  /** Runs the CLI against this server. */
  slipway(...args: string[]): Promise<Outcome> {
    return this.sandbox.inProcess([...args, "--server", this.url], { SLIPWAY_TOKEN: this.token });
  }

  /** Waits until a run, the newest first, satisfies the test. */
  runWhere(what: string, test: (run: RunView) => boolean): Promise<RunView> {
    return eventually(what, async () => {
      for (const { id } of (await this.api("GET", "/api/runs")).runs) {
        const { run } = await this.api("GET", `/api/runs/${id}`);
        if (test(run)) return run as RunView;
      }
      return undefined;
    });
  }
}

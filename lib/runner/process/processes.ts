import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync } from "node:fs";
import { constants as system } from "node:os";
import type { Readable } from "node:stream";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { codeOf, messageOf, UserError } from "../../base/errors.js";
import { randomKey } from "../../base/hash.js";
import type { ProcessResult } from "../../step-kit/step.js";
import { Stopped } from "../../step-kit/stopping.js";
import type { JobLog } from "../transport/job-log.js";
import { onDeath } from "./guardian.js";
import type { JobFolder } from "./job-folder.js";
import { openPipe } from "./pipes.js";
import { killCommand, killMarkedCommand, signalProcess, signalTree, TREE_VARIABLE, type Tree } from "./process-tree.js";

/** The time between SIGTERM and SIGKILL. */
export const GRACE_MS = 3000;
/** How long output is awaited once a process has ended and something else holds its pipe. */
const LINGER_MS = 50;
const LINGER_BYTES = 1024 * 1024;
const TAIL_BYTES = 4096;
const TAIL_LINES = 20;
const MAX_CAPTURE_BYTES = 256 * 1024 * 1024;

export interface Launch {
  cwd: string;
  env: NodeJS.ProcessEnv;
  signal: AbortSignal;
  stdin?: string;
  capture?: boolean;
  interruptSeconds?: number;
  /** Stops the real work when the process is only a client, such as `docker exec`. */
  stopRemote?(ended: Promise<unknown>): Promise<void>;
}

export class NotInstalled extends UserError {}

/** Starts one job's processes, and sees that none is left when the job ends. */
export class Processes {
  private readonly running = new Set<Promise<ProcessResult>>();
  private readonly lingering: { tree: Tree; outputs: Readable[]; flushes: (() => void)[]; withdraw: () => void }[] = [];

  constructor(
    private readonly folder: JobFolder,
    private readonly log: JobLog,
    private readonly markPrefix = "",
  ) {}

  /** Returns when the process itself has ended. Its background processes keep running, and are logged, until `end`. */
  run(command: string, args: string[], launch: Launch): Promise<ProcessResult> {
    const running = this.supervise(command, args, launch).finally(() => this.running.delete(running));
    this.running.add(running);
    return running;
  }

  /** Waits for the calls of `run` that are under way. */
  async idle(): Promise<void> {
    await Promise.allSettled(this.running);
  }

  private async supervise(command: string, args: string[], launch: Launch): Promise<ProcessResult> {
    launch.signal.throwIfAborted();
    const mark = this.markPrefix + randomKey();
    // Register a clean-up by mark first, in case the runner dies before it learns the process's id.
    const withdrawInterim = onDeath(killMarkedCommand(mark));
    const { child, outputs } = await this.start(command, args, launch, mark).catch((error: unknown) => {
      withdrawInterim();
      throw error;
    });
    const tree = { leader: child.pid as number, mark };
    const withdraw = onDeath(killCommand(tree));
    withdrawInterim();
    const exited = once(child, "exit") as Promise<[number | null, NodeJS.Signals]>;
    child.stdin?.on("error", () => {}).end(launch.stdin);

    let tail: Buffer = Buffer.alloc(0);
    const flushes = outputs.map((output) =>
      this.log.follow(output, (piece) => {
        tail = (piece.length >= TAIL_BYTES ? piece : Buffer.concat([tail, piece])).subarray(-TAIL_BYTES);
      }),
    );
    const captured = launch.capture && child.stdout ? capture(child.stdout) : undefined;
    if (captured && child.stdout) outputs.push(child.stdout);

    let stopping: Promise<void> | undefined;
    const stop = (): void => {
      stopping = stopTree(tree, exited, launch);
    };
    if (launch.signal.aborted) stop();
    else launch.signal.addEventListener("abort", stop, { once: true });
    const [code, signal] = await exited;
    launch.signal.removeEventListener("abort", stop);
    await stopping;
    await Promise.all(outputs.map(drained));
    // A stream tells of its end only later, and not at all while a background process holds it.
    for (const flush of flushes) flush();
    if (outputs.some((output) => !output.closed) || signalProcess(-tree.leader, 0)) {
      this.lingering.push({ tree, outputs, flushes, withdraw });
    } else withdraw();

    const lines = tail.toString().trimEnd().split("\n").slice(-TAIL_LINES).join("\n");
    if (stopping) throw new Stopped(messageOf(launch.signal.reason), lines);
    return { exitCode: code ?? 128 + system.signals[signal], stdout: captured?.() ?? "", tail: lines };
  }

  async end(): Promise<void> {
    const ending = this.lingering.splice(0).map(async ({ tree, outputs, flushes, withdraw }) => {
      await endTree({ leader: tree.leader });
      await Promise.all(outputs.map(drained));
      // Kill daemons only if they still hold the log open. A detached one may be the service that the job deploys.
      if (outputs.some((output) => !output.closed)) await endTree(tree);
      await Promise.all(outputs.filter((output) => !output.closed).map((output) => once(output.destroy(), "close")));
      for (const flush of flushes) flush();
      withdraw();
    });
    await Promise.all(ending);
  }

  private async start(
    command: string,
    args: string[],
    launch: Launch,
    mark: string,
  ): Promise<{ child: ChildProcess; outputs: Readable[] }> {
    const pipe = launch.capture ? undefined : await openPipe(this.folder.path);
    const target = pipe?.writer ?? "pipe";
    try {
      const child = spawn(command, args, {
        cwd: launch.cwd,
        env: { ...launch.env, PWD: launch.cwd, [TREE_VARIABLE]: mark },
        detached: process.platform !== "win32",
        stdio: [launch.stdin === undefined ? "ignore" : "pipe", target, target],
      });
      if (child.pid === undefined) await once(child, "spawn");
      const outputs = pipe ? [pipe.reader] : [launch.capture ? null : child.stdout, child.stderr];
      return { child, outputs: outputs.filter((output) => output !== null) };
    } catch (error) {
      pipe?.reader.destroy();
      throw explain(error, command, launch.cwd);
    } finally {
      if (pipe) closeSync(pipe.writer);
    }
  }
}

function explain(error: unknown, command: string, cwd: string): unknown {
  switch (codeOf(error)) {
    case "ENOENT":
      return existsSync(cwd)
        ? new NotInstalled(`${command} is not installed on this runner, or is not on its PATH`)
        : new UserError(`${command} cannot start, because its folder ${cwd} has been removed`);
    case "E2BIG":
      return new UserError(`${command} cannot start: an argument or variable is over the system's limit of 128 KiB`);
    case "ERR_INVALID_ARG_VALUE":
      return new UserError(`${command} cannot start: an argument or variable holds a NUL character`);
    default:
      return error;
  }
}

function capture(output: Readable): () => string {
  const chunks: Buffer[] = [];
  let size = 0;
  output.on("data", (chunk: Buffer) => {
    size += chunk.length;
    if (size <= MAX_CAPTURE_BYTES) chunks.push(chunk);
  });
  return () => {
    if (size > MAX_CAPTURE_BYTES) throw new UserError(`A tool printed ${size} bytes, which is too much to read`);
    return Buffer.concat(chunks).toString();
  };
}

/** Waits for all that the process wrote before it ended, but not for a background process that shares its pipe. */
async function drained(output: Readable): Promise<void> {
  if (output.closed) return;
  let received = 0;
  const count = (chunk: Buffer): void => {
    received += chunk.length;
  };
  output.on("data", count);
  const closed = new Promise((resolve) => output.once("close", resolve));
  while (!output.closed) {
    const wasPaused = output.isPaused();
    await within(LINGER_MS, closed);
    // On a busy machine a timer can fire before the pipe has been read at all.
    if (!output.closed) await nextTurn();
    if (received > LINGER_BYTES || !(wasPaused || output.isPaused())) break;
  }
  output.off("data", count);
}

/** Waits for the promise, for at most `milliseconds`. */
export async function within(milliseconds: number, promise: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((resolve) => {
    timer = setTimeout(resolve, milliseconds);
  });
  await Promise.race([promise, late]);
  clearTimeout(timer);
}

async function stopTree(tree: Tree, exited: Promise<unknown>, launch: Launch): Promise<void> {
  if (launch.interruptSeconds) {
    signalProcess(tree.leader, "SIGINT");
    await within(launch.interruptSeconds * 1000, exited);
  }
  await launch.stopRemote?.(exited).catch(() => {});
  await endTree(tree);
}

async function endTree(tree: Tree): Promise<void> {
  const deadline = Date.now() + GRACE_MS;
  let alive = await signalTree(tree, "SIGTERM");
  for (let pause = 10; alive && Date.now() < deadline; pause = Math.min(pause * 2, 200)) {
    await sleep(pause);
    alive = await signalTree(tree, 0);
  }
  // Repeat, to catch processes that were forked while the process list was being read.
  for (let round = 0; alive && round < 5; round++) alive = await signalTree(tree, "SIGKILL");
}

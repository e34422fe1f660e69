import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import { shellQuote } from "../../base/text.js";

/**
 * A shell that cleans up after this process. The shell's input closes when this process dies, even by SIGKILL, and the
 * shell then runs every clean-up command ("will") that has not been withdrawn. It also runs short commands, because
 * forking Node takes longer than the rest of a small job.
 */
class Guardian {
  alive = true;
  private count = 0;
  private readonly wills = new Set<number>();
  private readonly running = new Map<number, (succeeded: boolean) => void>();
  private readonly input: Socket;
  private readonly output: Socket;

  constructor() {
    const shell = spawn("/bin/sh", [], {
      cwd: "/",
      detached: true,
      env: { PATH: `${process.env.PATH}:/usr/bin:/bin` },
      stdio: ["pipe", "pipe", "ignore"],
    });
    this.input = shell.stdin as Socket;
    this.output = shell.stdout as Socket;
    const gone = (): void => {
      this.alive = false;
      for (const settle of this.running.values()) settle(false);
    };
    shell.on("error", gone).unref();
    this.input.on("error", gone).unref();
    this.output.on("close", gone).unref();
    createInterface({ input: this.output }).on("line", (line) => {
      const [id, status] = line.split(" ");
      this.running.get(Number(id))?.(status === "0");
    });
    this.input.write(`trap 'for id in $wills; do eval "eval \\"\\$will$id\\""; done' EXIT\n`);
  }

  will(command: string): () => void {
    const id = this.count++;
    const update = (change: string): void => {
      this.input.write(`${change}; wills='${[...this.wills].reverse().join(" ")}'\n`);
    };
    this.wills.add(id);
    update(`will${id}=${shellQuote(command)}`);
    return () => {
      if (this.wills.delete(id)) update(`unset will${id}`);
    };
  }

  run(command: string): Promise<boolean> {
    const id = this.count++;
    this.output.ref();
    // `jobs` makes the shell forget the commands that have ended.
    this.input.write(`{ { ${command}; } >/dev/null; echo "${id} $?"; } & jobs >/dev/null\n`);
    return new Promise((resolve) => {
      this.running.set(id, (succeeded) => {
        this.running.delete(id);
        if (this.running.size === 0) this.output.unref();
        resolve(succeeded);
      });
    });
  }
}

let shared: Guardian | undefined;

function guardian(): Guardian | undefined {
  if (process.platform === "win32") return undefined;
  if (!shared?.alive) shared = new Guardian();
  return shared;
}

/** Registers a shell command to run if this process dies, the latest first. Returns a function that withdraws it. */
export function onDeath(command: string): () => void {
  return guardian()?.will(command) ?? (() => {});
}

/** Runs a short shell command, and returns whether it succeeded. Always false on Windows. */
export async function tryShell(command: string): Promise<boolean> {
  return (await guardian()?.run(command)) ?? false;
}

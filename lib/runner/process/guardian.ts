import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import { shellQuote } from "../../base/text.js";

/**
 * One small shell that all jobs of this process share. It reads commands from us, and when its input ends, which is
 * when we die in whatever way, it carries out the wills that are left. It also does chores, as it forks far more
 * cheaply than Node does.
 */
class Guardian {
  alive = true;
  private count = 0;
  private readonly wills = new Set<number>();
  private readonly chores = new Map<number, (succeeded: boolean) => void>();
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
      for (const settle of this.chores.values()) settle(false);
    };
    shell.on("error", gone).unref();
    this.input.on("error", gone).unref();
    this.output.on("close", gone).unref();
    createInterface({ input: this.output }).on("line", (line) => {
      const [id, status] = line.split(" ");
      this.chores.get(Number(id))?.(status === "0");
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

  chore(command: string): Promise<boolean> {
    const id = this.count++;
    this.output.ref();
    // `jobs` makes the shell forget the chores that have ended.
    this.input.write(`{ { ${command}; } >/dev/null; echo "${id} $?"; } & jobs >/dev/null\n`);
    return new Promise((resolve) => {
      this.chores.set(id, (succeeded) => {
        this.chores.delete(id);
        if (this.chores.size === 0) this.output.unref();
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

/** Has a shell command run if this process dies; the latest runs first. Returns the way to withdraw it. */
export function onDeath(command: string): () => void {
  return guardian()?.will(command) ?? (() => {});
}

/** Runs a short shell command, and says whether it succeeded. */
export async function chore(command: string): Promise<boolean> {
  return (await guardian()?.chore(command)) ?? false;
}

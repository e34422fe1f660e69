import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { shellQuote } from "../../base/text.js";

function shellOptions() {
  return { cwd: "/", detached: true, env: { PATH: `${process.env.PATH}:/usr/bin:/bin` } };
}

/**
 * A shell that cleans up after this process. The shell's input closes when this process dies, even by SIGKILL, and the
 * shell then runs every clean-up command ("will") that has not been withdrawn.
 */
class Guardian {
  alive = true;
  private count = 0;
  private readonly wills = new Set<number>();
  private readonly input: Socket;

  constructor() {
    const shell = spawn("/bin/sh", [], { ...shellOptions(), stdio: ["pipe", "ignore", "ignore"] });
    this.input = shell.stdin as Socket;
    const gone = (): void => {
      this.alive = false;
    };
    shell.on("error", gone).on("exit", gone).unref();
    this.input.on("error", gone).unref();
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
}

let guardian: Guardian | undefined;

/** Registers a shell command to run if this process dies, the latest first. Returns a function that withdraws it. */
export function onDeath(command: string): () => void {
  if (process.platform === "win32") return () => {};
  if (!guardian?.alive) guardian = new Guardian();
  return guardian.will(command);
}

/** Runs a short shell command, and returns whether it succeeded. Always false on Windows. */
export async function tryShell(command: string): Promise<boolean> {
  if (process.platform === "win32") return false;
  const shell = spawn("/bin/sh", ["-c", command], { ...shellOptions(), stdio: "ignore" });
  return new Promise((resolve) => shell.on("error", () => resolve(false)).on("exit", (code) => resolve(code === 0)));
}

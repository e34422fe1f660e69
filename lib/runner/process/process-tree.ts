import { execFile } from "node:child_process";
import { readdir, readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

/** Every process that a job starts inherits this variable, so that orphaned processes can still be found. */
export const TREE_VARIABLE = "SLIPWAY_PROCESS_TREE";

/** A process that leads its own session, with all that it has started. */
export interface Tree {
  leader: number;
  /** The value of `TREE_VARIABLE`. If unset, daemons that have left the session and their parent are spared. */
  mark?: string;
}

interface ProcessEntry {
  pid: number;
  parent: number;
  group: number;
  session?: number;
  marked: boolean;
}

/** Sends a signal, and returns whether the process existed. A negative id means a process group. */
export function signalProcess(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

/** A shell command that kills the processes with this mark, where there is a /proc to find them in. */
export function killMarkedCommand(mark: string): string {
  return `kill -s KILL $(grep -ls ${TREE_VARIABLE}=${mark} /proc/[0-9]*/environ | cut -d/ -f3)`;
}

/** A shell command that kills the tree. */
export function killCommand({ leader, mark }: Required<Tree>): string {
  return `kill -s KILL -- -${leader}; ${killMarkedCommand(mark)}`;
}

/** Signals the whole tree, daemons and other process groups included. Says whether anything of it was alive. */
export async function signalTree(tree: Tree, signal: NodeJS.Signals | 0): Promise<boolean> {
  if (process.platform === "win32") {
    if (signal !== 0) await promisify(execFile)("taskkill", ["/pid", `${tree.leader}`, "/t", "/f"]).catch(() => {});
    return signalProcess(tree.leader, 0);
  }
  const entries = await (process.platform === "linux" ? readProc(tree.mark) : readPs()).catch(() => undefined);
  if (!entries) return signalProcess(-tree.leader, signal);
  const members = new Set(entries.filter((entry) => entry.marked || (entry.session ?? entry.group) === tree.leader));
  for (const member of members) for (const entry of entries) if (entry.parent === member.pid) members.add(entry);
  // Signal the whole group first, so that a shell does not see its child end and run its next line.
  signalProcess(-tree.leader, signal);
  for (const { pid, group } of members) if (group !== tree.leader) signalProcess(pid, signal);
  return members.size > 0;
}

/** Kills every process whose mark begins with `prefix`, and their children. Says whether none is left. Needs /proc. */
export async function killMarked(prefix: string): Promise<boolean> {
  for (let round = 0; round < 20; round++) {
    const entries = await readProc(prefix);
    const members = new Set(entries.filter((entry) => entry.marked));
    if (members.size === 0) return true;
    for (const member of members) for (const entry of entries) if (entry.parent === member.pid) members.add(entry);
    for (const { pid } of members) signalProcess(pid, "SIGKILL");
    await sleep(10 * round);
  }
  return false;
}

/** The ids of all processes but this one and its own children. Needs /proc. */
export async function foreignProcesses(): Promise<number[]> {
  const entries = await readProc(undefined);
  return entries.filter(({ pid, parent }) => pid !== process.pid && parent !== process.pid).map(({ pid }) => pid);
}

async function readProc(mark: string | undefined): Promise<ProcessEntry[]> {
  const pids = (await readdir("/proc")).filter((name) => /^\d+$/.test(name));
  const entries: ProcessEntry[] = [];
  for (let from = 0; from < pids.length; from += 32) {
    const batch = pids.slice(from, from + 32).map(async (pid) => {
      const stat = await readFile(`/proc/${pid}/stat`, "latin1").catch(() => "");
      const [state, parent, group, session] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
      if (!state || state === "Z" || session === "0") return;
      const environment = mark ? await readFile(`/proc/${pid}/environ`, "latin1").catch(() => "") : "";
      const marked = environment.includes(`${TREE_VARIABLE}=${mark}`);
      entries.push({
        pid: Number(pid),
        parent: Number(parent),
        group: Number(group),
        session: Number(session),
        marked,
      });
    });
    await Promise.all(batch);
  }
  return entries;
}

async function readPs(): Promise<ProcessEntry[]> {
  const { stdout } = await promisify(execFile)("ps", ["-A", "-o", "pid=,ppid=,pgid="]);
  return stdout
    .trim()
    .split("\n")
    .map((line) => {
      const [pid = 0, parent = 0, group = 0] = line.trim().split(/\s+/).map(Number);
      return { pid, parent, group, marked: false };
    });
}

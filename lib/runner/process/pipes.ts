import { constants, openSync, unlinkSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { shellQuote } from "../../base/text.js";
import { chore } from "./guardian.js";

// One real pipe for both streams keeps their order. Node's own are sockets, on which `> /dev/stderr` fails. Only
// `mkfifo` can make one, so each time that it is started it makes several, for all the jobs of this process.

const BATCH = 16;

const spares: { reader: number; writer: number }[] = [];
let made = 0;
let making: Promise<boolean> | undefined;

async function makeSpares(folder: string): Promise<boolean> {
  const paths = Array.from({ length: BATCH }, () => join(folder, `pipe-${made++}`));
  if (!(await chore(`mkfifo ${paths.map(shellQuote).join(" ")}`))) return false;
  for (const path of paths) {
    // Neither open can block: the first is told not to, and the second finds a reader.
    const reader = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    spares.push({ reader, writer: openSync(path, constants.O_WRONLY) });
    // With no name, it is out of reach of the job whose folder this is.
    unlinkSync(path);
  }
  return true;
}

/** Undefined where there are no such pipes. They are made in `folder`, and leave nothing there. */
export async function openPipe(folder: string): Promise<{ reader: Readable; writer: number } | undefined> {
  for (;;) {
    const spare = spares.pop();
    if (spare) {
      const reader = new Socket({ fd: spare.reader, readable: true, writable: false }).on("error", () => {});
      return { reader, writer: spare.writer };
    }
    const isOwn = making === undefined;
    making ??= makeSpares(folder).finally(() => {
      making = undefined;
    });
    // What went wrong in another job's folder says nothing about this one.
    if (!isOwn) await making.catch(() => {});
    else if (!(await making)) return undefined;
  }
}

import { constants, openSync, unlinkSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { randomKey } from "../../base/hash.js";
import { shellQuote } from "../../base/text.js";
import { tryShell } from "./guardian.js";

/**
 * Opens a real pipe for a process's stdout and stderr to share, which keeps their order. Node's own pipes are sockets,
 * on which `> /dev/stderr` fails. Returns undefined where `mkfifo` does not work.
 */
export async function openPipe(folder: string): Promise<{ reader: Readable; writer: number } | undefined> {
  const path = join(folder, `pipe-${randomKey()}`);
  if (!(await tryShell(`mkfifo ${shellQuote(path)}`))) return undefined;
  // Neither open can block: the first is non-blocking, and the second finds a reader.
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const writer = openSync(path, constants.O_WRONLY);
  unlinkSync(path);
  return { reader: new Socket({ fd, readable: true, writable: false }).on("error", () => {}), writer };
}

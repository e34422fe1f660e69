import { mkdirSync, mkdtempSync, realpathSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { shellQuote } from "../../base/text.js";
import { onDeath, tryShell } from "./guardian.js";

/** The private folder that holds all of one call's files. */
export class JobFolder {
  private withdraw: (() => void) | undefined;

  private constructor(readonly path: string) {}

  static async create(workFolder: string): Promise<JobFolder> {
    mkdirSync(workFolder, { recursive: true, mode: 0o700 });
    return new JobFolder(mkdtempSync(join(realpathSync.native(workFolder), "job-")));
  }

  /** Has the folder removed even if the runner is killed. Needed only once the call starts a process. */
  guard(): void {
    this.withdraw ??= onDeath(this.removal());
  }

  async remove(): Promise<void> {
    const removed = this.withdraw && (await tryShell(this.removal()));
    if (!removed) await rm(this.path, { recursive: true, force: true, maxRetries: 3 });
    this.withdraw?.();
  }

  /** The shell command that removes the folder. Some tools, such as Go, leave read-only folders. */
  private removal(): string {
    const path = shellQuote(this.path);
    return `rm -rf ${path} || { chmod -R u+rwX ${path}; rm -rf ${path}; }`;
  }
}

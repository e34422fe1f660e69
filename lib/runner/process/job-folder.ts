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

  /** From now on the folder goes even if the runner is killed. A call that starts no process has no need of this. */
  guard(): void {
    this.withdraw ??= onDeath(this.removal());
  }

  async remove(): Promise<void> {
    const removed = this.withdraw && (await tryShell(this.removal()));
    if (!removed) await rm(this.path, { recursive: true, force: true, maxRetries: 3 });
    this.withdraw?.();
  }

  /** Some tools, Go for one, leave folders that nobody may write to. */
  private removal(): string {
    const path = shellQuote(this.path);
    return `rm -rf ${path} || { chmod -R u+rwX ${path}; rm -rf ${path}; }`;
  }
}

import { randomBytes } from "node:crypto";
import { mkdirSync, realpathSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { shellQuote } from "../../base/text.js";
import { onDeath, tryShell } from "./guardian.js";

/** The shell command that removes a folder. Go leaves read-only folders, and a killed process may still be writing. */
function removal(folder: string): string {
  const path = shellQuote(folder);
  return `rm -rf ${path} || { chmod -R u+rwX ${path}; rm -rf ${path}; } || { sleep 1; rm -rf ${path}; }`;
}

/** The private folder that holds all of one call's files. It is removed even if the runner is killed. */
export class JobFolder {
  private constructor(
    readonly path: string,
    private readonly withdraw: () => void,
  ) {}

  static async create(workFolder: string): Promise<JobFolder> {
    mkdirSync(workFolder, { recursive: true, mode: 0o700 });
    const path = join(realpathSync.native(workFolder), `job-${randomBytes(6).toString("hex")}`);
    // Arrange the removal first, so that there is no moment at which the folder exists without it.
    const withdraw = onDeath(removal(path));
    try {
      mkdirSync(path, { mode: 0o700 });
    } catch (error) {
      withdraw();
      throw error;
    }
    return new JobFolder(path, withdraw);
  }

  async remove(): Promise<void> {
    if (!(await tryShell(removal(this.path)))) await rm(this.path, { recursive: true, force: true, maxRetries: 3 });
    this.withdraw();
  }
}

import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** A path under .tools/. A missing tool fails the test, so that CI cannot pass without it. */
export function installedTool(path: string): string {
  const found = fileURLToPath(new URL(`../../.tools/${path}`, import.meta.url));
  if (!existsSync(found)) throw new Error(`.tools/${path} is not installed. Run: node scripts/test-tools.mjs`);
  return found;
}

/** The folder to put on the PATH for a program that scripts/conda-tools.mjs lists. */
export const condaBin = (name: string) => installedTool(`conda/${name}/bin`);

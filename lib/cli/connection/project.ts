import { Invalid } from "../../base/errors.js";
import { slipwayHome } from "../../local/home.js";
import { openWorkingTree } from "../../local/source/working-tree.js";
import type { Cli } from "../terminal/cli.js";

/** What `--project` names. A working tree's runs belong to a project that is named after its folder. */
export async function projectOf(cli: Cli, project: string): Promise<string> {
  if (project !== ".") return project;
  if (cli.server !== undefined)
    throw new Invalid("The project `.` is a folder on this machine. Name the installation's project.");
  return (await openWorkingTree(cli.cwd, slipwayHome(cli.env, cli.cwd))).root;
}

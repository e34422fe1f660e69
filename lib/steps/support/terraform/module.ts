import { readdir, readFile, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { UserError } from "../../../base/errors.js";
import { clip } from "../../../base/text.js";
import { type RootModule, readRootModule } from "../../../language/pipeline/terraform/root-module.js";
import type { ProcessResult, StepContext } from "../../../step-kit/step.js";
import { type Changes, readChanges } from "./changes.js";
import { type Outputs, readOutputs } from "./outputs.js";

/** In the module's folder, where a saved plan's files are restored. */
const PLAN_FILE = ".slipway.tfplan";
const LOCK_TIMEOUT = "-lock-timeout=10s";
/** After its one interrupt, Terraform has this long to finish what it is doing, save the state and free the lock. */
const INTERRUPT_SECONDS = 300;

/** Reads what the module in `folder` declares, and refuses one that Slipway cannot run. */
export async function readDeclarations(folder: string, shown: string, engine: string): Promise<RootModule> {
  const names = await readdir(folder).catch(() => []);
  const declared = await readRootModule({ shown, names, read: (name) => readFile(join(folder, name), "utf8") }, engine);
  if (declared.fault) throw new UserError(declared.fault);
  return declared;
}

/** A job's error goes to Slack and GitHub, so it takes each diagnostic's heading and place, but none of its values. */
function headings(tail: string): string[] {
  const lines = tail
    .split("\n")
    .flatMap((line) => /^Error: .*|^ {2}with \S.*(?=,$)|^ {2}on \S+ line \d+/.exec(line)?.[0] ?? []);
  return [...new Set(lines)].map((line) => clip(line, 500));
}

/** The commands of Terraform or OpenTofu on one root module. */
export class Module {
  constructor(
    private readonly context: StepContext,
    private readonly command: string,
    private readonly folder: string,
    private readonly env: Record<string, string>,
    private readonly declared: RootModule,
    private readonly variables: Record<string, unknown>,
  ) {}

  async init(backendOptions: string[]): Promise<void> {
    await this.mustRun("init", ["-input=false", "-reconfigure", ...backendOptions]);
  }

  /** Makes a plan. Returns undefined if there is nothing to change. */
  async plan(): Promise<Changes | undefined> {
    const names = Object.keys(this.variables);
    const result = await this.run("plan", [
      "-input=false",
      LOCK_TIMEOUT,
      "-detailed-exitcode",
      ...(await this.variableOptions(names)),
      `-out=${PLAN_FILE}`,
    ]);
    if (result.exitCode !== 0 && result.exitCode !== 2) throw this.failure("plan", result);

    // Refuse undeclared variables, which Terraform itself only warns of.
    const changes = readChanges(await this.mustRun("show", ["-json", PLAN_FILE], true));
    const undeclared = names.filter((name) => !changes.declaredVariables.includes(name));
    if (undeclared.length > 0) {
      const declared = changes.declaredVariables.join(", ") || "none";
      throw new UserError(
        `The step passes variables that the module does not declare: ${undeclared.join(", ")}. It declares: ${declared}`,
      );
    }
    return result.exitCode === 2 ? changes : undefined;
  }

  /** Returns `stale`, and applies nothing, if the state has changed since the plan was made. */
  async apply(): Promise<"applied" | "stale"> {
    // The plan holds the other variables, and refuses new values for them, such as a secret that was rotated since.
    const ephemeral = await this.variableOptions(this.declared.ephemeral);
    await this.context.beginChange();
    const result = await this.run("apply", ["-input=false", LOCK_TIMEOUT, ...ephemeral, PLAN_FILE]);
    if (result.exitCode === 0) return "applied";
    if (/^Error: Saved plan (is stale|does not match the given state)/m.test(result.tail)) return "stale";
    throw this.failure("apply", result);
  }

  async outputs(): Promise<Outputs> {
    return readOutputs(await this.mustRun("output", ["-json"], true), this.declared.outputs);
  }

  /** Values travel in a file outside the checkout, so they show in no command line and are not stored with a plan. */
  private async variableOptions(names: string[]): Promise<string[]> {
    const chosen = Object.entries(this.variables).filter(([name]) => names.includes(name));
    if (chosen.length === 0) return [];
    const file = join(this.context.scratch, "variables.tfvars.json");
    await writeFile(file, JSON.stringify(Object.fromEntries(chosen)), { mode: 0o600 });
    return [`-var-file=${file}`];
  }

  private run(verb: string, args: string[], capture = false): Promise<ProcessResult> {
    return this.context.exec(this.command, [verb, "-no-color", ...args], {
      cwd: this.folder,
      role: "stage",
      env: {
        ...this.env,
        TF_IN_AUTOMATION: "1",
        CHECKPOINT_DISABLE: "1",
        TF_WORKSPACE: "default",
        TF_DATA_DIR: ".terraform",
      },
      capture,
      interruptSeconds: INTERRUPT_SECONDS,
    });
  }

  private async mustRun(verb: string, args: string[], capture = false): Promise<string> {
    const result = await this.run(verb, args, capture);
    if (result.exitCode !== 0) throw this.failure(verb, result);
    return result.stdout;
  }

  private failure(verb: string, { exitCode, tail }: ProcessResult): UserError {
    const heading = `${basename(this.command)} ${verb} exited with code ${exitCode}. Its full output is in this job's log.`;
    return new UserError([heading, ...headings(tail)].join("\n"));
  }
}

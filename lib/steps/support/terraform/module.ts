import { writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import * as z from "zod";
import { UserError } from "../../../base/errors.js";
import { clip } from "../../../base/text.js";
import type { ProcessResult, StepContext } from "../../../step-kit/step.js";
import { type Changes, readChanges } from "./changes.js";

/** In the module's folder, where a saved plan's files are restored. */
const PLAN_FILE = ".slipway.tfplan";
const LOCK_TIMEOUT = "-lock-timeout=10s";
/** After its one interrupt, Terraform has this long to finish what it is doing, save the state and free the lock. */
const INTERRUPT_SECONDS = 300;

const outputs = z.record(z.string(), z.object({ sensitive: z.boolean(), value: z.unknown() }));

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
  ) {}

  async init(backendOptions: string[]): Promise<void> {
    await this.mustRun("init", ["-input=false", "-reconfigure", ...backendOptions]);
  }

  /** Makes a plan. Returns undefined if there is nothing to change. */
  async plan(variables: Record<string, unknown>): Promise<Changes | undefined> {
    const file = join(this.context.scratch, "variables.tfvars.json");
    await writeFile(file, JSON.stringify(variables), { mode: 0o600 });
    const result = await this.run("plan", [
      "-input=false",
      LOCK_TIMEOUT,
      "-detailed-exitcode",
      `-var-file=${file}`,
      `-out=${PLAN_FILE}`,
    ]);
    if (result.exitCode !== 0 && result.exitCode !== 2) throw this.failure("plan", result);

    // Refuse undeclared variables, which Terraform itself only warns of.
    const changes = readChanges(await this.mustRun("show", ["-json", PLAN_FILE], true));
    const undeclared = Object.keys(variables).filter((name) => !changes.declaredVariables.includes(name));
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
    await this.context.beginChange();
    const result = await this.run("apply", ["-input=false", LOCK_TIMEOUT, PLAN_FILE]);
    if (result.exitCode === 0) return "applied";
    if (/^Error: Saved plan (is stale|does not match the given state)/m.test(result.tail)) return "stale";
    throw this.failure("apply", result);
  }

  async outputs(): Promise<z.output<typeof outputs>> {
    return outputs.parse(JSON.parse(await this.mustRun("output", ["-json"], true)));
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

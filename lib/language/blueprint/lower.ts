import type { Json } from "../../base/json.js";
import { type Container, type Job, PLAN_FORMAT, type Plan, type ShellStep, type ShellWork } from "../../plan/plan.js";
import { blueprintScopes, type SecretRef } from "../../plan/scope.js";
import { literal, type Part, type Value } from "../../plan/value.js";
import { Limits } from "../limits.js";
import { mockFor, planTooLarge } from "../lowering.js";
import type { Report } from "../report.js";
import type { BlueprintLaunch, Planned } from "../types.js";
import { nearMiss, quote } from "../wording.js";
import { holds } from "./condition.js";
import { launchInputs } from "./inputs.js";
import { type BlueprintModel, checkArtifactPath, type JobModel, type StepModel } from "./model.js";
import type { Guard, Reference, Template } from "./references.js";

/** Variables that would affect the shell, the loader or Slipway are not exported. `vars.NAME` still reads them. */
const NOT_EXPORTED =
  /^(PATH|HOME|PWD|OLDPWD|SHELL|SHELLOPTS|IFS|CDPATH|GLOBIGNORE|PS4|PROMPT_COMMAND|BASH|BASHOPTS|(BASH|LD|DYLD|ORBN|SLIPWAY)_.*)$/;

/** When a missing secret or variable is reported: at `launch`, or only once its step is `reached`. */
type Due = "launch" | "reached";

/** Finds each secret that a script names in the narrowest scope that has it. */
async function findSecrets({ jobs }: BlueprintModel, launch: BlueprintLaunch): Promise<Map<string, SecretRef>> {
  const parts = jobs.flatMap((job) => job.steps.flatMap((step) => step.run));
  const names = new Set(
    parts.flatMap((part) => (typeof part !== "string" && part.kind === "secret" ? [part.name] : [])),
  );
  const found = new Map<string, SecretRef>();
  for (const name of names) {
    const refs = blueprintScopes(launch.project, launch.environment).map((scope) => ({ scope, name }));
    const ref = refs[(await Promise.all(refs.map((one) => launch.secretExists(one)))).indexOf(true)];
    if (ref) found.set(name, ref);
  }
  return found;
}

class Lowering {
  size = 0;
  private readonly inputs: Map<string, Json>;
  private readonly variables: Map<string, string>;
  private readonly env: Record<string, string>;
  private readonly envSize: number;
  private readonly lowered = new Map<string, { number: number; job: Job; isSkipped: boolean }>();
  private readonly reported = new Set<string>();

  constructor(
    private readonly model: BlueprintModel,
    private readonly launch: BlueprintLaunch,
    private readonly secrets: Map<string, SecretRef>,
    private readonly report: Report,
  ) {
    this.inputs = launchInputs(model.inputs, model.draft, launch.inputs, report);
    const own = Array.from(model.draft.variables ?? [], ([name, value]) => [name, String(value ?? "")] as const);
    this.variables = new Map([...own, ...Object.entries(launch.variables)]);
    this.env = Object.fromEntries(
      [...this.variables].filter(([name]) => /^[A-Za-z_]\w*$/.test(name) && !NOT_EXPORTED.test(name)),
    );
    this.envSize = JSON.stringify(this.env).length;
  }

  jobs(): Job[] {
    const { jobs, order } = this.model;
    for (const number of order) {
      const model = jobs[number];
      if (model) this.add(model, number);
    }
    return jobs.flatMap(({ key }) => this.lowered.get(key)?.job ?? []);
  }

  /** Resolves a field that has to be known at launch. */
  text(template: Template, due: Due): string {
    return template
      .map((part) => {
        const value = typeof part === "string" ? part : this.known(part);
        if (value === undefined && typeof part !== "string") return this.missing(part, due).source;
        return this.size > Limits.plannedText ? "" : String(value);
      })
      .join("");
  }

  private add(model: JobModel, number: number): void {
    const { key, draft, guard } = model;
    const name = draft.name || key;
    const runsAfterFailure = draft.needs_policy === "all_done";
    const isBlocked = !runsAfterFailure && (draft.needs ?? []).some((need) => this.lowered.get(need)?.isSkipped);
    const skip = guard && !this.holds(guard) ? `Its condition is false: ${guard.text}` : undefined;
    const mock = mockFor(this.launch.mocks, key, name);
    const isSkipped = isBlocked || skip !== undefined;
    const job: Job = {
      key,
      name,
      after: model.after,
      work: this.work(model, isSkipped || mock ? "reached" : "launch"),
      placement: {
        // Only CodeBuild's machines have Docker and PowerShell.
        compute: draft.container || model.steps.some((step) => step.draft.shell === "powershell") ? "build" : "task",
        size: "small",
        architecture: "linux/amd64",
        toolchains: [],
        tags: draft.tags ?? this.model.draft.tags ?? [],
      },
      ...(skip && { skip }),
      ...(mock && { mock }),
      ...(draft.allow_failure && { allowFailure: true }),
      ...(runsAfterFailure && { runsAfterFailure }),
    };
    this.lowered.set(key, { number, job, isSkipped });
  }

  private work(model: JobModel, due: Due): ShellWork {
    const { draft } = model;
    this.size += this.envSize;
    const work: ShellWork = {
      kind: "shell",
      steps: model.steps.map((step, index) => this.step(step, index, model.guard ? "reached" : due)),
      env: this.env,
      timeoutSeconds: draft.timeout_sec ?? 3600,
      teardownSeconds: draft.teardown_timeout_sec ?? 120,
    };
    if (draft.artifacts) {
      const paths = model.artifactPaths.map(({ template, span }) => {
        const path = this.text(template, due);
        if (due === "launch") checkArtifactPath(path, span, this.report);
        return path;
      });
      const name = (model.artifactName && this.text(model.artifactName, due)) || model.key;
      work.artifact = { name, paths, retentionDays: draft.artifacts.retention_days ?? 7 };
    }
    if (model.cache) work.cache = model.cache;
    if (draft.container) work.container = containerOf(draft.container, this.text(model.image ?? [], due));
    return work;
  }

  private step({ draft, run, guard }: StepModel, index: number, due: Due): ShellStep {
    return {
      name: draft.name || `step ${index + 1}`,
      run: this.script(run, guard ? "reached" : due),
      ...(draft.shell && { shell: draft.shell }),
      enabled: !guard || this.holds(guard),
      when: draft.when ?? "on_success",
      ...(draft.timeout_sec !== undefined && { timeoutSeconds: draft.timeout_sec }),
      retries: draft.retry ?? 0,
      retryDelaySeconds: draft.retry_delay_sec ?? 0,
    };
  }

  private script(template: Template, due: Due): Value {
    if (template.every((part) => typeof part === "string")) return literal(template.join(""));
    return { kind: "template", parts: template.map((part) => this.part(part, due)) };
  }

  private part(part: Template[number], due: Due): Part {
    if (typeof part === "string") return { kind: "text", text: part };
    const { kind, name, source } = part;
    const needed = kind === "artifactDir" ? this.lowered.get(name) : undefined;
    if (needed) return { kind: "artifactDir", job: needed.number, source };
    const ref = kind === "secret" ? this.secrets.get(name) : undefined;
    if (ref) return { kind: "secret", ref, source };
    const value = this.known(part);
    return value === undefined ? this.missing(part, due) : { kind: "data", value };
  }

  private known({ kind, name }: Reference): Json | undefined {
    const work = kind === "artifactName" ? this.lowered.get(name)?.job.work : undefined;
    if (work?.kind === "shell") return work.artifact?.name;
    const value = kind === "input" ? this.inputs.get(name) : kind === "variable" ? this.variables.get(name) : undefined;
    if (typeof value === "string") this.size += value.length;
    return value;
  }

  private notSet({ kind, name }: Reference): string {
    const { environment } = this.launch;
    const where = `${environment === null ? "" : `for the environment ${quote(environment)}, `}for the project or globally`;
    const likely = kind === "variable" ? nearMiss(name, this.variables.keys()) : undefined;
    return `Missing secret/variable: ${name}. No such ${kind} is set ${where}.${likely ? ` Did you mean ${quote(likely)}?` : ""}`;
  }

  private isNews(topic: string): boolean {
    return !this.reported.has(topic) && Boolean(this.reported.add(topic));
  }

  private missing(reference: Reference, due: Due): Part & { kind: "missing" } {
    const message = this.notSet(reference);
    if (due === "launch" && this.isNews(message)) {
      const rule = reference.kind === "secret" ? "missing-secret" : "missing-variable";
      this.report[this.launch.preview ? "warning" : "error"](reference.span, rule, message);
    }
    return { kind: "missing", message, source: reference.source };
  }

  private holds({ condition }: Guard): boolean {
    return holds(condition, (reference) => {
      const value = reference && this.known(reference);
      if (reference && value === undefined && this.isNews(`if ${reference.name}`)) {
        this.report.warning(
          reference.span,
          "missing-variable",
          `${this.notSet(reference)} The condition reads it as empty text.`,
        );
      }
      return String(value ?? "");
    });
  }
}

function containerOf(draft: NonNullable<JobModel["draft"]["container"]>, image: string): Container {
  return {
    image,
    pullPolicy: draft.pull_policy ?? "if-not-present",
    network: draft.network ?? "bridge",
    ...(draft.cpu && { cpu: draft.cpu }),
    // Drop the `i`: Docker refuses `512Mi`, and container engines read `512M` as a power of two anyway.
    ...(draft.memory && { memory: draft.memory.replace(/[ i]/g, "") }),
    readOnly: draft.read_only ?? false,
    noNewPrivileges: draft.no_new_privileges ?? false,
    capDrop: draft.cap_drop ?? [],
    tmpfs: draft.tmpfs ?? [],
  };
}

export async function lowerBlueprint(
  name: string,
  model: BlueprintModel,
  launch: BlueprintLaunch,
  report: Report,
): Promise<Planned> {
  const lowering = new Lowering(model, launch, await findSecrets(model, launch), report);
  const plan: Plan = {
    format: PLAN_FORMAT,
    kind: "blueprint",
    name,
    stages: [{ name: null, onFailure: "isolate", jobs: lowering.jobs() }],
  };
  if (model.notifications.length > 0) plan.notifications = model.notifications;
  if (model.group) {
    plan.concurrency = {
      group: lowering.text(model.group, "launch"),
      cancelInProgress: model.draft.concurrency?.cancel_in_progress ?? false,
    };
  }
  if (model.releaseFileUse && !launch.hasReleaseFile) {
    const message =
      "Release file is required: this step uses ORBN_RELEASE_FILE. Choose one: --release-file for a local run, --file for a release.";
    report[launch.preview ? "warning" : "error"](model.releaseFileUse, "release-file", message);
  }
  if (lowering.size > Limits.plannedText) planTooLarge(report);
  return { ...(!report.hasErrors && { plan }), diagnostics: report.diagnostics() };
}

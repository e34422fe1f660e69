import type { Json } from "../../base/json.js";
import type { Job, Placement, StepWork } from "../../plan/plan.js";
import { display, isKnown, partsOf, type Value } from "../../plan/value.js";
import type { Span } from "../report.js";
import { advice, quote } from "../wording.js";
import { nodeOf } from "../yaml/conform.js";
import type { Node } from "../yaml/tree.js";
import type { Task } from "./model.js";
import { checkParam } from "./params/check-param.js";
import { assignmentsOf, coerce, joinLines, nodeAt } from "./params/coerce.js";
import { paramSchema } from "./params/given-params.js";
import { collection, resolveNode, type Setting } from "./params/resolve.js";
import type { WorkType } from "./params/work-types.js";
import { type PathKind, repositoryPath } from "./paths.js";
import type { settings } from "./schema.js";

const TOOLS = ["node", "python", "java", "go", "ruby", "dotnet"];

interface UsedPath {
  param: string;
  path: string;
  kind: PathKind;
  span: Span;
}

/** A step or artifact as it will run in one stage, except for the artifacts that it makes and reads. */
export interface Prepared extends Pick<Job, "placement"> {
  work: StepWork;
  paths: UsedPath[];
  /** The numbers of the bundles that it fetches. */
  bundles: number[];
}

class Preparation {
  readonly params = new Map<string, Value>();
  private readonly faulty = new Set<string>();

  constructor(
    private readonly task: Task,
    private readonly type: WorkType,
    private readonly setting: Setting,
  ) {
    for (const [name, node] of task.params) {
      const value = this.fit(name, resolveNode(node, setting), node);
      if (type.compute === "control" && partsOf(value).some(({ kind }) => kind === "secret")) {
        setting.report.warning(
          node,
          "no-effect",
          `Secrets are not filled in here: ${type.type} only waits, and has no runner to read them.`,
        );
      }
      this.params.set(name, type.scripts?.includes(name) ? joinLines(value) : value);
    }
    this.mergeEnvs();
  }

  /** Reads a param that decides where or how the job runs, and so cannot depend on an output or a secret. */
  early(name: string): Json | undefined {
    const value = this.type.custom || this.faulty.has(name) ? undefined : this.params.get(name);
    if (!value || isKnown(value)) return value && display(value);
    if (partsOf(value).some(({ kind }) => kind === "output" || kind === "pipelineOutput" || kind === "secret")) {
      const message = `The parameter ${name} is needed before the run starts, so it cannot hold a step's output or a secret.`;
      this.setting.report.error(this.task.params.get(name), "misplaced-expression", message);
    }
    return undefined;
  }

  /** Reads a setting from the params, or else from the field of the same name. Both have been validated. */
  field<Name extends keyof typeof settings>(name: Name): Task["draft"][Name] {
    return (this.early(name) as Task["draft"][Name]) ?? this.task.draft[name];
  }

  placement(): Placement {
    const toolchains = this.field("dependencies") ?? [];
    const list = this.task.params.get("dependencies") ?? nodeOf(this.task.draft, "dependencies");
    for (const [index, toolchain] of toolchains.entries()) {
      const [tool = ""] = toolchain.toLowerCase().split(/[^a-z]/);
      if (TOOLS.includes(tool) && /^[a-z]+(\.\d+)+$/i.test(toolchain)) continue;
      const help = TOOLS.includes(tool) ? "" : ` ${advice(tool, TOOLS, "tools")}`;
      const message = `Unknown toolchain ${quote(toolchain)} is not installed. Write a tool and its version, as in node.22.${help}`;
      this.setting.report.warning(nodeAt(list, index) ?? list, "unknown-toolchain", message);
    }
    return {
      compute: this.type.compute === "task" && toolchains.length > 0 ? "build" : this.type.compute,
      size: this.field("host_size") ?? "small",
      architecture: this.field("architecture") ?? "linux/amd64",
      toolchains,
      tags: [],
    };
  }

  paths(): UsedPath[] {
    return Object.entries(this.type.paths ?? {}).flatMap(([param, kind]) => {
      const [value, span] = [this.params.get(param), this.task.params.get(param)];
      if (!value || !span || this.faulty.has(param)) return [];
      const written = this.type.role === "step" ? isKnown(value) && display(value) : this.early(param);
      return [written].flat().flatMap((one) => {
        const path = typeof one === "string" ? repositoryPath(one, span, this.setting.report) : undefined;
        return path === undefined ? [] : [{ param, path, kind, span }];
      });
    });
  }

  bundles(): number[] {
    const { bundlesParam = "" } = this.type;
    const { model, report } = this.setting;
    const list = this.task.params.get(bundlesParam);
    const numbers = [this.early(bundlesParam) ?? []].flat().flatMap((written, index) => {
      const [name, span] = [String(written), nodeAt(list, index) ?? list];
      const number = model.artifactNames.get(name);
      if (number === undefined) {
        report.error(
          span,
          "unknown-artifact",
          `Unknown artifact ${quote(name)}. ${advice(name, model.artifactNames.keys(), "artifacts")}`,
        );
      } else if (model.artifacts[number]?.type?.role === "image") {
        report.error(
          span,
          "invalid-param",
          `${quote(name)} is an image, and only bundles can be fetched. Pass its image_url instead.`,
        );
      } else return [number];
      return [];
    });
    return [...new Set(numbers)];
  }

  private fit(name: string, given: Value, node: Node, shownAs = name): Value {
    const schema = paramSchema(this.type, name);
    if (!schema) return given;
    const isCustom = this.type.custom !== undefined;
    const value = coerce(schema, given, node, isCustom);
    if (!checkParam(shownAs, schema, value, node, isCustom, this.setting.report)) this.faulty.add(name);
    return value;
  }

  private mergeEnvs(): void {
    const { draft } = this.task;
    if (!("envs" in draft && draft.envs && this.type.params.has("env"))) return;
    const node = nodeOf(draft.envs);
    const envs = assignmentsOf(this.fit("env", resolveNode(node, this.setting), node, "envs"));
    const given = this.params.get("env");
    const own = given ? assignmentsOf(given) : {};
    if (own) this.params.set("env", collection({ kind: "map", entries: { ...envs, ...own } }));
    else if (this.early("env") !== undefined) {
      this.setting.report.error(
        this.task.params.get("env"),
        "invalid-param",
        'The parameter env must be a map, to be merged with "envs".',
      );
    }
  }
}

export function prepare(task: Task, type: WorkType, setting: Setting): Prepared {
  const preparation = new Preparation(task, type, setting);
  return {
    work: {
      kind: "step",
      type: type.type,
      params: Object.fromEntries(preparation.params),
      timeoutMinutes: preparation.field("timeout_minutes") ?? type.timeoutMinutes,
      needsAws: type.needsAws,
      ...(type.custom?.pin && { registry: type.custom.pin }),
      ...(task.cache && { cache: task.cache }),
    },
    placement: preparation.placement(),
    paths: preparation.paths(),
    bundles: preparation.bundles(),
  };
}

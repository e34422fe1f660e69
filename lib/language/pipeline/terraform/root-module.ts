import { type Block, blocksOf, readBlocks } from "./blocks.js";

/** What a root module's files declare. Validation and the step that runs the module both go by it. */
export interface RootModule {
  /** Why Slipway cannot run the module. */
  fault?: string;
  /** Whether there are files of code, and all could be read. */
  isComplete: boolean;
  variables: string[];
  /** The variables with neither a default nor a value in a file that Terraform loads by itself. */
  required: string[];
  /** The variables that a saved plan does not hold. */
  ephemeral: string[];
  outputs: string[];
}

export interface ModuleFolder {
  /** The folder as the pipeline names it. */
  shown: string;
  names: string[];
  read(name: string): Promise<string>;
}

const LOADED_VALUES = /^(terraform|.*\.auto)\.tfvars(\.json)?$/;

/** Terraform ignores `.tofu` files. OpenTofu reads them in place of `.tf` files of the same name. */
function codeFiles(names: string[], isOpenTofu: boolean): string[] {
  if (!isOpenTofu) return names.filter((name) => /^[^.].*\.tf(\.json)?$/.test(name));
  const isReplaced = (name: string) =>
    /\.tf(\.json)?$/.test(name) && names.includes(name.replace(/\.tf(?=(\.json)?$)/, ".tofu"));
  return names.filter((name) => /^[^.].*\.(tf|tofu)(\.json)?$/.test(name) && !isReplaced(name));
}

/** Without a backend, the state would vanish with the runner. A `key` set by the module would be silently replaced. */
function backendFault(backends: Block[], shown: string): string | undefined {
  const wrong = backends.find((one) => one.name !== "s3" || one.arguments.size + one.blocks.length > 0);
  if (backends.length > 0 && !wrong) return undefined;
  const instead = wrong ? `has its own "${wrong.name}" backend settings` : "has no backend";
  return (
    `The module in ${shown} ${instead}. It must declare an empty one, which Slipway fills in: terraform { backend "s3" {} }` +
    (wrong ? "\nTo keep existing state, copy it into Slipway's state bucket and name it with state_key." : "")
  );
}

export async function readRootModule({ shown, names, read }: ModuleFolder, engine: string): Promise<RootModule> {
  const readAll = (files: string[]) => Promise.all(files.map(async (name) => readBlocks(name, await read(name))));
  const files = codeFiles(names, engine === "opentofu");
  const [code, values] = await Promise.all([readAll(files), readAll(names.filter((name) => LOADED_VALUES.test(name)))]);
  const declared = (type: string) => code.flatMap((file) => blocksOf(file, type));
  // An override file declares a name again.
  const namesOf = (blocks: Block[]) => [...new Set(blocks.map(({ name }) => name))];

  const variables = declared("variable");
  const filled = new Set([
    ...namesOf(variables.filter((variable) => variable.arguments.has("default"))),
    ...values.flatMap((file) => [...(file?.arguments.keys() ?? [])]),
  ]);
  const unreadable = files[code.indexOf(undefined)];
  let fault = backendFault(
    declared("terraform").flatMap((settings) => blocksOf(settings, "backend")),
    shown,
  );
  if (unreadable) fault = `${unreadable} in ${shown} is not JSON`;
  if (files.length === 0) fault = `There are no Terraform files in ${shown} in this revision`;
  return {
    fault,
    isComplete: files.length > 0 && !unreadable,
    variables: namesOf(variables),
    required: namesOf(variables).filter((name) => !filled.has(name)),
    ephemeral: namesOf(variables.filter((variable) => String(variable.arguments.get("ephemeral")) === "true")),
    outputs: namesOf(declared("output")),
  };
}

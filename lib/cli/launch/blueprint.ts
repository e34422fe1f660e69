import { createReadStream, statSync } from "node:fs";
import { basename, resolve } from "node:path";
import { Invalid, problem } from "../../base/errors.js";
import { planBlueprint, startBlueprint } from "../../control/blueprints/launch.js";
import type { Control } from "../../control/control.js";
import type { ReleaseFile, Run } from "../../control/model/run.js";
import { newUpload, storeFile } from "../../control/releases/files.js";
import { BlobKeys } from "../../control/store/keys.js";
import { localUser } from "../connection/local.js";
import { parseInputs, parseVariables } from "../terminal/assignments.js";
import type { Cli } from "../terminal/cli.js";
import { asShown, type DefinitionFile, isInLayout } from "./definitions.js";
import type { Preparation, Prepared } from "./prepare.js";

export function releaseFilePath(cli: Cli, path: string): string {
  const absolute = resolve(cli.cwd, path);
  if (statSync(absolute, { throwIfNoEntry: false })?.isFile()) return absolute;
  throw new Invalid([problem("unreadable-path", `The release file ${path} does not exist, or is not a file`, path)]);
}

async function storeReleaseFile(control: Control, path: string): Promise<ReleaseFile> {
  return storeFile(control, BlobKeys.upload(await newUpload(control)), basename(path), createReadStream(path));
}

export async function prepareBlueprint(
  { cli, control, definitions, options, mocks, preview }: Preparation,
  file: DefinitionFile,
): Promise<Prepared> {
  const { working } = definitions;
  const releasePath = options.releaseFile === undefined ? undefined : releaseFilePath(cli, options.releaseFile);
  const { launches, diagnostics } = await planBlueprint(control, {
    project: working.root,
    path: file.path,
    text: file.content,
    source: { kind: "none" },
    commit: null,
    cause: { kind: "manual", actor: localUser(cli) },
    inputs: parseInputs(options.input),
    environments: options.env ?? [],
    variablesIn: parseVariables(options.var),
    hasReleaseFile: releasePath !== undefined,
    mocks,
    preview,
  }).catch((error: unknown) =>
    Promise.reject(error instanceof Invalid ? new Invalid(asShown(file, error.diagnostics)) : error),
  );

  return {
    plans: launches.map(({ plan, environment = null }) => ({ plan, environment })),
    warnings: asShown(file, diagnostics),
    async start() {
      // Stored last, so that a refused launch leaves no copy behind.
      const releaseFile = releasePath === undefined ? undefined : await storeReleaseFile(control, releasePath);
      const copy =
        working.inRepository || isInLayout(file)
          ? { source: await working.snapshot(), commit: working.commit, branch: working.branch }
          : {};
      const runs: Run[] = [];
      for (const launch of launches)
        runs.push(
          await startBlueprint(control, { ...launch, ...copy, blueprint: { ...launch.blueprint, releaseFile } }),
        );
      return runs;
    },
  };
}

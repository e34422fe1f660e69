import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import * as z from "zod";
import { messageOf, UserError } from "../base/errors.js";
import { StepOutputs } from "../sdk/outputs.js";
import { repositoryPath } from "../step-kit/paths.js";
import type { StepContext } from "../step-kit/step.js";
import { defineStep } from "../step-kit/step.js";
import { assignments, text } from "./support/fields.js";
import { findEngine, logIn } from "./support/images/container-engine.js";
import { IMAGE_OUTPUTS, imageIsReady, openDestination, PUSH_ACTIONS } from "./support/images/images.js";
import { cachedBuild } from "./support/images/layer-cache.js";

const schema = z.object({
  dockerfile: text.describe("The Dockerfile."),
  build_root: text.prefault("/").describe("The build context."),
  args: assignments.optional().describe("Build arguments. One that holds a secret becomes a build secret of that id."),
  secrets: assignments.optional().describe("Build secrets by id, for `RUN --mount=type=secret,id=ID`."),
  env: assignments.optional().describe("The environment of the build process."),
  target: text.optional().describe("The stage of the Dockerfile to build. By default the last."),
});

type Params = z.output<typeof schema>;

/** An image's history records its build arguments, so one that holds a secret goes in as a build secret. */
async function valueOptions(params: Params, dockerfile: string, context: StepContext): Promise<string[]> {
  const args = Object.entries(params.args ?? {});
  const plain = args.filter(([, value]) => !context.holdsSecret(value));
  const hidden = args.filter((arg) => !plain.includes(arg));
  const options = plain.map(([name, value]) => `--build-arg=${name}=${value}`);

  for (const [id, value] of Object.entries({ ...Object.fromEntries(hidden), ...params.secrets })) {
    if (!/^\w[\w-]*$/.test(id))
      throw new UserError(`"${id}" cannot be a build secret's id: use letters, digits, _ and -`);
    const declared = new RegExp(`^\\s*ARG\\s(.*\\s)?${id}(=|\\s|$)`, "im").test(dockerfile);
    const mounted = new RegExp(`\\bid=${id}(,|\\s)`).test(dockerfile);
    if (declared && !mounted) {
      throw new UserError(
        `${id} holds a secret, and a build argument would stay in the image's history. In ${params.dockerfile}, ` +
          `replace "ARG ${id}" with "RUN --mount=type=secret,id=${id} ..." and read /run/secrets/${id}.`,
      );
    }
    const file = join(context.scratch, `secret-${id}`);
    await writeFile(file, value, { mode: 0o600 });
    options.push(`--secret=id=${id},src=${file}`);
  }
  return options;
}

export const dockerBuild = defineStep({
  type: "DEVRAMPS:DOCKER:BUILD",
  role: "image",
  summary: "Builds an image from a Dockerfile, with a layer cache, and pushes it to ECR.",
  params: schema,
  paths: { dockerfile: "file", build_root: "folder" },
  outputs: IMAGE_OUTPUTS,
  iam: PUSH_ACTIONS,
  compute: "build",
  needsAws: true,
  timeoutMinutes: 60,
  typical: { minutes: 4 },
  vendorParams: ["dockerfile", "build_root", "args", "env"],
  async run(params, context) {
    const { image, repository } = await openDestination(context);
    const existing = await repository.manifest(image.tag);
    if (existing) {
      context.log("An earlier attempt has pushed this image");
      return imageIsReady(image, existing);
    }

    const workspace = await context.workspace();
    const dockerfile = repositoryPath(workspace, params.dockerfile);
    const instructions = await readFile(dockerfile, "utf8").catch(() => undefined);
    if (instructions === undefined) return StepOutputs.failed(`There is no file ${params.dockerfile} in this revision`);
    const values = await valueOptions(params, instructions, context);

    const engine = await findEngine(context);
    const tagged = `${repository.address}:${image.tag}`;
    const insecure = engine !== "docker" && repository.origin.protocol === "http:" ? ["--tls-verify=false"] : [];
    const env = {
      DOCKER_BUILDKIT: "1",
      BUILDKIT_PROGRESS: "plain",
      // An attestation turns the image into an index, which Lambda refuses.
      BUILDX_NO_DEFAULT_ATTESTATIONS: "1",
      ...params.env,
      ...(await logIn(context, engine, repository)),
    };
    const { command, tagAfterPush } = await cachedBuild(context, engine, repository, env);
    const build = [
      ...command,
      `--file=${dockerfile}`,
      `--tag=${tagged}`,
      `--platform=${context.assignment.placement.architecture}`,
      ...(params.target ? [`--target=${params.target}`] : []),
      ...values,
      repositoryPath(workspace, params.build_root),
    ];
    const failure = async (verb: string, args: string[]) => {
      const { exitCode, tail } = await context.exec(engine, args, { cwd: workspace, env });
      return exitCode === 0
        ? undefined
        : StepOutputs.failed(`${engine} ${verb} exited with code ${exitCode}:\n${tail}`);
    };
    const notBuilt = await failure("build", build);
    if (notBuilt) return notBuilt;
    const notPushed = await failure("push", ["push", ...insecure, tagged]);

    const pushed = await repository.manifest(image.tag);
    if (notPushed && !pushed) return notPushed;
    // Tags are immutable, so of two runs that build the same content at once, ECR refuses the later push.
    if (notPushed) context.log("Another run has pushed this image meanwhile, and that one is used");
    if (!pushed) return StepOutputs.failed(`${engine} reported a push, but the registry does not have ${tagged}`);
    if (tagAfterPush) {
      await repository.putManifest(tagAfterPush, pushed).catch((error: unknown) => {
        context.log(`The next build cannot start from this one's layers: ${messageOf(error)}`);
      });
    }
    return imageIsReady(image, pushed);
  },
});

import { spawnSync } from "node:child_process";
import { existsSync, realpathSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { basename, dirname, join, relative } from "node:path";
import { Invalid, Refused } from "../../base/errors.js";
import { normaliseName } from "../../plan/resources.js";
import type { Cli } from "../terminal/cli.js";

const PIPELINE = `version: "1.0.0"

pipeline:
  cloud_provider: AWS
  pipeline_updates_require_approval: DESTRUCTIVE_CHANGES_ONLY
  tracks: BRANCH

  # A push deploys only if it changes one of these paths, this folder or a path that a job names.
  # "/" is the whole repository: narrow it, here and in rebuild_when_changed, to what this pipeline deploys.
  deploy_when_changed: [/]

  # Deployed in this order. Put in your own accounts before you run it on AWS.
  stages:
    - name: staging
      account_id: "111111111111"
      region: us-east-1
      vars:
        url: https://staging.example.com
    - name: production
      account_id: "222222222222"
      region: us-east-1
      vars:
        url: https://example.com

  # Built once, before the first stage.
  artifacts:
    App:
      id: app
      type: DEVRAMPS:BUNDLE:BUILD
      rebuild_when_changed: [/]
      params:
        build_commands: echo "revision \${{ trigger.revision }}" > app.txt
        file_path: /app.txt

  # Every stage runs these. A step waits for the one above it, unless it has goes_after.
  steps:
    - name: Deploy
      id: deploy
      type: SLIPWAY:SCRIPT:RUN
      params:
        artifacts: [app]
        commands: |
          echo "Deploying $(cat "$SLIPWAY_ARTIFACTS/app/app.txt") to \${{ stage.name }}"
          echo "url=\${{ vars.url }}" >> "$SLIPWAY_OUTPUT"

    - name: Check
      type: DEVRAMPS:APPROVAL:TEST
      params:
        commands: echo "Checking \${{ steps.deploy.url }}"
`;

const BLUEPRINT = `name: NAME

inputs:
  target:
    type: choice
    options: [staging, production]
    default: staging

jobs:
  build:
    steps:
      - name: Build
        run: |
          mkdir -p out
          date > out/app.txt
    artifacts:
      paths: ["out/**"]

  deploy:
    needs: [build]
    steps:
      - name: Deploy
        run: |
          echo "Deploying to \${{ inputs.target }}"
          cat "\${{ needs.build.artifacts.dir }}/out/app.txt"
      - name: Report a failure
        when: on_failure
        run: echo "The deployment failed"
`;

/** Undefined outside a repository, or without git. */
function askGit(cli: Cli, ...args: string[]): string | undefined {
  return spawnSync("git", args, { cwd: cli.cwd, env: cli.env, encoding: "utf8" }).stdout?.trim() || undefined;
}

export async function init(cli: Cli, format: "pipeline" | "blueprint", name: string | undefined): Promise<void> {
  const root = askGit(cli, "rev-parse", "--show-toplevel") ?? realpathSync(cli.cwd);
  const slug = name ?? (normaliseName(basename(root)) || "app");
  if (!/^[A-Za-z0-9][\w-]*$/.test(slug)) {
    throw new Invalid(
      `The name ${JSON.stringify(slug)} is not a valid slug. Use letters, digits, "-" and "_", and start with a letter or digit.`,
    );
  }
  const rivals = (format === "pipeline" ? [".slipway", ".devramps"] : [".slipway"]).flatMap((folder) =>
    ["yaml", "yml"].map((extension) => `${folder}/${slug}/${format}.${extension}`),
  );
  const existing = rivals.find((rival) => existsSync(join(root, rival)));
  if (existing) throw new Refused(`${existing} already exists. Choose another name with --name.`);

  const path = relative(realpathSync(cli.cwd), join(root, ".slipway", slug, `${format}.yaml`));
  // `slipway run` takes the pipelines that track the current branch, which outside git is `main`.
  const branch = askGit(cli, "symbolic-ref", "--short", "--quiet", "HEAD") ?? "main";
  const [template, blank, value] = format === "pipeline" ? [PIPELINE, "BRANCH", branch] : [BLUEPRINT, "NAME", slug];
  await mkdir(dirname(join(cli.cwd, path)), { recursive: true });
  await writeFile(
    join(cli.cwd, path),
    template.replace(blank, () => JSON.stringify(value)),
    { flag: "wx" },
  );
  const next = format === "pipeline" ? "slipway run" : `slipway run ${path}`;
  cli.print({ path, format, name: slug }, () => `Wrote ${path}\nRun it on this machine, without AWS: ${next}\n`);
}

import { existsSync } from "node:fs";
import { readFile, rm } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { create } from "tar";
import * as z from "zod";
import { BRANCH_FORM, REPOSITORY_FORM, splitList, type TextForm } from "../../aws/list-settings.js";
import { DEFAULT_INSTALLATION } from "../../aws/names.js";
import { Invalid, Refused } from "../../base/errors.js";
import { distPath } from "../../base/installed.js";
import type { Cli } from "../terminal/cli.js";
import { writeFiles } from "../terminal/write-files.js";

export interface ScaffoldOptions {
  repository?: string[];
  branch?: string[];
  upgrade?: boolean;
}

type Files = Record<string, string | Uint8Array>;

const Versions = z.record(z.string(), z.string());
const OwnManifest = z.object({ version: z.string(), devDependencies: Versions });
const AppManifest = z.looseObject({ dependencies: Versions });

/** Pinned to the versions that this one was tested with. */
const CDK_PACKAGES = ["aws-cdk", "aws-cdk-lib", "constructs"];
const VENDORED = /^file:(vendor\/slipway-(\d+\.\d+\.\d+)[\w.-]*\.tgz)$/;

// The same stack and ids as `bin/app.ts` makes, so that an installation from a clone can move to this app.
const APP = `import { App } from "aws-cdk-lib";
import { SlipwayStack } from "slipway/cdk";

// The settings are the context in cdk.json. Another id or name here would make another installation.
const app = new App();
const name = app.node.tryGetContext("name") ?? "${DEFAULT_INSTALLATION}";
try {
  new SlipwayStack(app, "Slipway", { stackName: name === "${DEFAULT_INSTALLATION}" ? undefined : \`Slipway-\${name}\` });
} catch (error) {
  // An error with diagnostics is about the settings or the region, and its message says it all.
  if (!error.diagnostics) throw error;
  console.error(error.message);
  process.exit(2);
}
`;

const jsonFile = (content: object) => `${JSON.stringify(content, null, 2)}\n`;

/** The app holds this package itself, so that no registry decides what gets an administrator's credentials. */
async function thisVersion() {
  const root = dirname(distPath());
  const { version, devDependencies } = OwnManifest.parse(
    JSON.parse(await readFile(join(root, "package.json"), "utf8")),
  );
  const filter = (path: string) => path !== "dist/.complete";
  const options = { cwd: root, prefix: "package", gzip: true, portable: true, noMtime: true, filter };
  const archive = `vendor/slipway-${version}.tgz`;
  const cdk = Object.fromEntries(CDK_PACKAGES.map((name) => [name, devDependencies[name]]));
  return {
    version,
    archive,
    dependencies: { ...cdk, slipway: `file:${archive}` },
    pack: async () => ({ [archive]: await create(options, ["package.json", "LICENSE", "dist"]).concat() }),
  };
}

type Version = Awaited<ReturnType<typeof thisVersion>>;

/** Refuses now what the stack would refuse only after `npm install`. */
function contextOf({ repository = [], branch = ["main"] }: ScaffoldOptions) {
  // An empty word stays, to be refused: an empty list of branches would allow every branch.
  const itemsOf = (word: string) => (splitList(word).length > 0 ? splitList(word) : [""]);
  const [repositories, branches] = [repository.flatMap(itemsOf), branch.flatMap(itemsOf)];
  const misfits = (flag: string, values: string[], { pattern, expected }: TextForm) =>
    values.filter((one) => !pattern.test(one)).map((one) => `${flag} must be ${expected}, not ${JSON.stringify(one)}.`);
  const problems = [
    ...misfits("--repository", repositories, REPOSITORY_FORM),
    ...misfits("--branch", branches, BRANCH_FORM),
  ];
  if (problems.length > 0) throw new Invalid(problems.join(" "));
  return { repositories, branches };
}

async function writeApp(folder: string, own: Version, options: ScaffoldOptions) {
  const files = {
    "app.mjs": APP,
    "cdk.json": jsonFile({ app: "node app.mjs", context: contextOf(options) }),
    "package.json": jsonFile({ name: "slipway-installation", private: true, dependencies: own.dependencies }),
  };
  const present = Object.keys(files).filter((path) => existsSync(join(folder, path)));
  if (present.length > 0) {
    throw new Refused(`${folder} already has ${present.join(", ")}. Choose a new folder, or give --upgrade.`);
  }
  const ignore: Files = existsSync(join(folder, ".gitignore")) ? {} : { ".gitignore": "node_modules/\ncdk.out/\n" };
  return writeFiles(folder, { ...(await own.pack()), ...ignore, ...files });
}

/** Changes the pinned versions, and leaves the app and its settings alone. */
async function upgradeApp(folder: string, own: Version, { repository, branch }: ScaffoldOptions) {
  if (repository || branch) throw new Invalid("--upgrade changes no setting. Edit cdk.json instead.");
  const found = await readFile(join(folder, "package.json"), "utf8")
    .then(JSON.parse)
    .catch(() => undefined);
  const manifest = AppManifest.safeParse(found).data;
  const [, oldArchive, oldVersion] = VENDORED.exec(manifest?.dependencies.slipway ?? "") ?? [];
  if (!manifest || !oldArchive || !oldVersion) {
    throw new Invalid(`${folder} has no package.json that \`slipway scaffold\` wrote.`);
  }
  if (oldVersion.localeCompare(own.version, "en", { numeric: true }) > 0) {
    throw new Refused(`${folder} is at ${oldVersion}, and this command is of ${own.version}. Use the newer version's.`);
  }
  // Other bytes under the same name would fail the lockfile's check.
  if (oldArchive === own.archive && existsSync(join(folder, oldArchive))) return [];
  const upgraded = { ...found, dependencies: { ...manifest.dependencies, ...own.dependencies } };
  const files = await writeFiles(folder, { ...(await own.pack()), "package.json": jsonFile(upgraded) });
  if (oldArchive !== own.archive) await rm(join(folder, oldArchive), { force: true });
  return files;
}

export async function scaffold(cli: Cli, path: string, options: ScaffoldOptions): Promise<void> {
  const folder = resolve(cli.cwd, path);
  const own = await thisVersion();
  const files = await (options.upgrade ? upgradeApp : writeApp)(folder, own, options);
  const next = options.upgrade ? ["npx cdk diff"] : ["npx cdk bootstrap"];
  cli.print({ folder, version: own.version, files }, () => {
    if (files.length === 0) return `${folder} is already at ${own.version}.\n`;
    return [
      `${folder} holds a CDK app of Slipway ${own.version}. Its settings are in cdk.json.`,
      ...(options.upgrade || options.repository
        ? []
        : ["No push counts until `repositories` there names its repository."]),
      "",
      "Next, in that folder:",
      ...["npm install", ...next, "npx cdk deploy"].map((command) => `  ${command}`),
      "",
    ].join("\n");
  });
}

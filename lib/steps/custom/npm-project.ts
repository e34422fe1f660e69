import { existsSync } from "node:fs";
import { readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import * as z from "zod";
import { codeOf, messageOf, UserError } from "../../base/errors.js";
import { globMatcher } from "../../base/glob.js";
import { describeIssues } from "../../sdk/results.js";
import { sdkPackage, VENDOR_SDK } from "./sdk-package.js";

const SDK_NAMES = [VENDOR_SDK, "slipway"];
const LOCKFILES = ["npm-shrinkwrap.json", "package-lock.json"];
const SDK_FILE = ".slipway-sdk.tgz";
const SECTIONS = ["dependencies", "devDependencies", "optionalDependencies", "peerDependencies"] as const;
const SCRIPTS = ["build-step-registry", "start-step-registry"];

const names = z.record(z.string(), z.string()).optional();
const DependentSchema = z.looseObject({
  dependencies: names,
  devDependencies: names,
  optionalDependencies: names,
  peerDependencies: names,
});
type Dependent = z.infer<typeof DependentSchema>;

const PackageSchema = DependentSchema.extend({
  scripts: z.record(z.string(), z.unknown()).optional(),
  overrides: z.record(z.string(), z.unknown()).optional(),
  workspaces: z.union([z.array(z.string()), z.looseObject({ packages: z.array(z.string()).optional() })]).optional(),
});
type Package = z.infer<typeof PackageSchema>;

const LockSchema = z.looseObject({
  packages: z.record(z.string(), DependentSchema.extend({ version: z.string().optional() })).optional(),
  dependencies: z.record(z.string(), z.unknown()).optional(),
});
type Lock = z.infer<typeof LockSchema>;

async function readJson<T>(root: string, file: string, schema: z.ZodType<T>): Promise<T | undefined> {
  try {
    return schema.parse(JSON.parse((await readFile(file, "utf8")).replace(/^\uFEFF/, "")));
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    const cause = error instanceof z.ZodError ? describeIssues(error.issues) : messageOf(error);
    throw new UserError(`${relative(root, file)} is not valid: ${cause}`);
  }
}

/** Replaces the file instead of writing to it, in case it is a link. */
async function replaceFile(file: string, content: string | Uint8Array): Promise<void> {
  await rm(file, { force: true });
  await writeFile(file, content);
}

/** The root of the npm workspace that the folder is a member of, if any: npm installs from there. */
async function findWorkspace(root: string, folder: string): Promise<[string, Package] | undefined> {
  for (let parent = folder; parent !== root; ) {
    parent = dirname(parent);
    const top = await readJson(root, join(parent, "package.json"), PackageSchema).catch(() => undefined);
    const listed = (Array.isArray(top?.workspaces) ? top.workspaces : top?.workspaces?.packages) ?? [];
    const patterns = listed.map((pattern) => pattern.replace(/\/$/, ""));
    const ignore = patterns.filter((pattern) => pattern.startsWith("!")).map((pattern) => pattern.slice(1));
    const wanted = patterns.filter((pattern) => !pattern.startsWith("!"));
    const member = relative(parent, folder);
    if (top && globMatcher(wanted)(member) && !globMatcher(ignore)(member)) return [parent, top];
  }
  return undefined;
}

function declares(dependent: Dependent, name: string): boolean {
  return SECTIONS.some((section) => dependent[section]?.[name] !== undefined);
}

function redirect(dependent: Dependent, name: string, spec: string): void {
  for (const section of SECTIONS) if (dependent[section]?.[name] !== undefined) dependent[section][name] = spec;
}

/** Swaps the SDK in a lockfile, so that `npm ci` still holds everything else to its locked version. */
function relock({ packages, dependencies }: Lock, name: string, spec: string): void {
  delete dependencies?.[name];
  if (!packages) return;
  for (const [path, entry] of Object.entries(packages)) {
    if (`/${path}/`.includes(`/node_modules/${name}/`)) delete packages[path];
    else if (!path.includes("node_modules/")) redirect(entry, name, spec);
  }
  packages[`node_modules/${name}`] = {
    name: "slipway",
    resolved: `file:${SDK_FILE}`,
    peerDependencies: { zod: ">=3" },
  };
}

/**
 * Tools that a project for the vendor's SDK may use without declaring them. The vendor's scaffold gets TypeScript as a
 * peer, and its tutorial compiles an AWS client without Node's types. Our SDK brings neither.
 */
const ASSUMED_TOOLS = { typescript: "^5", "@types/node": "^20" };

function addAssumedTools(own: Package, top: Package, lock: Lock | undefined): void {
  for (const [name, range] of Object.entries(ASSUMED_TOOLS)) {
    const version = lock?.packages ? lock.packages[`node_modules/${name}`]?.version : range;
    if (version && !declares(own, name) && !declares(top, name)) {
      own.devDependencies = { ...own.devDependencies, [name]: version };
    }
  }
}

async function readRegistryPackage(root: string, folder: string): Promise<Package> {
  const file = join(folder, "package.json");
  const own = await readJson(root, file, PackageSchema);
  if (!own) throw new UserError(`There is no ${relative(root, file)}`);
  const missing = SCRIPTS.filter((script) => typeof own.scripts?.[script] !== "string");
  if (missing.length > 0) throw new UserError(`${relative(root, file)} has no ${missing.join(" and no ")} script`);
  return own;
}

/**
 * Checks the registry's package.json, points its dependency on either SDK at ours, and says how to install.
 * The change is made in the files and not in node_modules, because a build script may run `npm install` again.
 */
export async function prepareProject(root: string, folder: string): Promise<{ cwd: string; command: string }> {
  const own = await readRegistryPackage(root, folder);
  const workspace = await findWorkspace(root, folder);
  const [cwd, top] = workspace ?? [folder, own];
  const lockFile = LOCKFILES.map((name) => join(cwd, name)).find(existsSync);
  const lock = lockFile === undefined ? undefined : await readJson(root, lockFile, LockSchema);

  const spec = `file:${join(cwd, SDK_FILE)}`;
  const dependents = [own, top, ...Object.values(lock?.packages ?? {})];
  const used = SDK_NAMES.filter((name) => dependents.some((dependent) => declares(dependent, name)));
  for (const name of used) {
    for (const project of [own, top]) redirect(project, name, spec);
    if (lock) relock(lock, name, spec);
  }
  if (used.includes(VENDOR_SDK) && existsSync(join(folder, "tsconfig.json"))) addAssumedTools(own, top, lock);
  // Override the SDK in the registry's dependencies too, such as a library of steps.
  top.overrides = { ...top.overrides, ...Object.fromEntries([VENDOR_SDK, ...used].map((name) => [name, spec])) };

  await replaceFile(join(cwd, SDK_FILE), await sdkPackage());
  await replaceFile(join(folder, "package.json"), JSON.stringify(own, null, 2));
  await replaceFile(join(cwd, "package.json"), JSON.stringify(top, null, 2));
  if (lockFile) await replaceFile(lockFile, JSON.stringify(lock, null, 2));
  // A lockfile from npm 6 has no `packages` to swap the SDK in, and `npm install` keeps to its versions too.
  return { cwd, command: lock && (lock.packages || used.length === 0) ? "ci" : "install" };
}

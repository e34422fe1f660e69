import { posix } from "node:path";
import { globBase, globMatcher, isGlob } from "../../base/glob.js";
import { hashOf } from "../../base/hash.js";
import type { StepSpec } from "../../plan/catalog.js";
import type { SourceTree } from "../../plan/source-tree.js";
import type { Reporter, Span } from "../report.js";
import { nearMiss, quote } from "../wording.js";
import type { LocalModule } from "./terraform/local-modules.js";
import { localModules } from "./terraform/local-modules.js";
import { type RootModule, readRootModule } from "./terraform/root-module.js";

export type PathKind = NonNullable<StepSpec["paths"]>[string];

/** Converts a written path to a `SourceTree` path. Reports a path outside the repository, and returns undefined. */
export function repositoryPath(written: string, span: Span, report: Reporter): string | undefined {
  const path = posix.normalize(written.replace(/^\/+/, "") || ".").replace(/\/$/, "");
  if (path !== ".." && !path.startsWith("../") && !path.includes("\0")) return path === "." ? "" : path;
  report.error(span, "invalid-path", `The path ${quote(written)} leaves the repository. Paths start at its root, "/".`);
  return undefined;
}

/** Caches a tree's answers, because on AWS each may cost a call to GitHub. */
export class Files {
  private readonly answers = new Map<string, Promise<unknown>>();

  constructor(private readonly tree: SourceTree) {}

  /** Changes with all that a checkout shows at the path. It is git's own id unless a link or submodule is involved. */
  contentId(path: string): Promise<string | undefined> {
    return this.once(`id ${path}`, async () => {
      const [id, beyond = []] = await Promise.all([this.tree.contentId(path), this.tree.idsBeyond?.(path)]);
      return beyond.length > 0 ? hashOf([id ?? null, beyond]) : id;
    });
  }

  /** The files and folders that a watched path stands for. */
  matches(pattern: string): Promise<string[]> {
    return this.once(`matches ${pattern}`, async () => {
      if (await this.kind(pattern)) return [pattern];
      // A path in a submodule that cannot be read here has an id all the same.
      if (!isGlob(pattern)) return (await this.contentId(pattern)) ? [pattern] : [];
      const base = globBase(pattern);
      const all = await this.once("files", () => this.tree.files());
      const through = all && (this.tree.filesThrough ? await this.tree.filesThrough(base) : { files: [], closed: [] });
      // With no file list, watch the folder that holds every match. That may rebuild too often, but never too seldom.
      if (!all || !through) return [base];
      const matching = [...all, ...through.files].filter(globMatcher([pattern, `${pattern}/**`]));
      return [...new Set([...matching, ...through.closed])].sort();
    });
  }

  localModules(root: string): Promise<LocalModule[]> {
    return this.once(`modules ${root}`, () =>
      localModules(root, { list: (folder) => this.list(folder), read: (path) => this.read(path) }),
    );
  }

  /** Undefined where the tree has nothing in that folder. */
  rootModule(folder: string, engine: string): Promise<RootModule | undefined> {
    return this.once(`root ${engine} ${folder}`, async () => {
      const names = (await this.kind(folder)) === "folder" ? await this.list(folder) : [];
      const read = async (name: string) => new TextDecoder().decode(await this.read(posix.join(folder, name)));
      return names.length > 0 ? readRootModule({ shown: `/${folder}`, names, read }, engine) : undefined;
    });
  }

  /** Says what is wrong with a path that should exist. */
  async problemWith(path: string, wanted: PathKind): Promise<string | undefined> {
    if (wanted === "output" || wanted === "optional") return undefined;
    const kind = await this.kind(path);
    if (kind === wanted || (kind && wanted === "either")) return undefined;
    return kind ? `is a ${kind}, not a ${wanted}.` : `is not in the repository.${await this.suggestion(path)}`;
  }

  async suggestion(path: string): Promise<string> {
    const found: string[] = [];
    for (const segment of path.split(/[/\\]/)) {
      const folder = found.join("/");
      const names = await this.list(folder);
      const name = names.includes(segment) ? segment : nearMiss(segment, names);
      if (name === undefined) return "";
      found.push(name);
    }
    return found.join("/") === path ? "" : ` Did you mean ${quote(`/${found.join("/")}`)}?`;
  }

  private async kind(path: string): ReturnType<SourceTree["kind"]> {
    return path === "" ? "folder" : this.once(`kind ${path}`, () => this.tree.kind(path));
  }

  private list(folder: string): Promise<string[]> {
    return this.once(`list ${folder}`, () => this.tree.list(folder));
  }

  private read(path: string): ReturnType<SourceTree["read"]> {
    return this.once(`read ${path}`, () => this.tree.read(path));
  }

  private once<T>(question: string, ask: () => Promise<T>): Promise<T> {
    const answer = (this.answers.get(question) as Promise<T> | undefined) ?? ask();
    this.answers.set(question, answer);
    return answer;
  }
}

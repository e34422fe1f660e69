import { messageOf } from "../../base/errors.js";
import { shortCommit } from "../../base/text.js";
import { loginOfAddress, MAX_COMPARED_COMMITS } from "../../git/history.js";
import { findUser } from "../access/users.js";
import type { Control } from "../control.js";
import { getLane, stageLane } from "../lanes/store.js";
import type { Actor } from "../model/event.js";
import type { Run } from "../model/run.js";
import type { Commit } from "../model/source.js";
import { releaseTable } from "../releases/store.js";
import { runsNamed, runTable } from "../runs/runs.js";

const CO_AUTHOR = /^co-authored-by:[^<\n]*<([^>\n]+)>/gim;

const same = (a: string | undefined, b: string): boolean => a?.toLowerCase() === b.toLowerCase();

/** The runs that brought the revisions after `live`, up to this run's, oldest first. */
async function revisionsSince(control: Control, run: Run, live: number): Promise<Run[]> {
  const found: Run[] = [];
  const upTo = run.revision ?? 0;
  // A rerun of the live revision still has that revision's pusher.
  const floor = Math.min(live, upTo - 1);
  let after: string | undefined;
  do {
    const page = await runsNamed(control, run.project, run.name).page({ after, descending: true });
    const runs = await Promise.all(page.items.map((id) => runTable(control).get(id)));
    const firsts = runs.flatMap((other) => (other?.kind === "pipeline" && other.cause.of === undefined ? other : []));
    found.push(...firsts.filter(({ revision = 0 }) => revision > floor && revision <= upTo));
    after = firsts.some(({ revision = 0 }) => revision <= floor) ? undefined : page.next;
  } while (after !== undefined);
  return found.reverse();
}

/** The commits from the first of `shas` to the last. A range that is too long to list is split at one in between. */
async function commitsAlong(control: Control, project: string, shas: string[]): Promise<Commit[]> {
  const [base, head] = [shas[0], shas.at(-1)];
  if (base === undefined || head === undefined || base === head) return [];
  const { commits } = await control.source.compare(project, base, head);
  if (commits.length < MAX_COMPARED_COMMITS) return commits;
  if (shas.length === 2) throw new Error(`one revision brought ${MAX_COMPARED_COMMITS} commits or more`);
  const middle = shas.length >> 1;
  const halves = [shas.slice(0, middle + 1), shas.slice(middle)];
  return (await Promise.all(halves.map((half) => commitsAlong(control, project, half)))).flat();
}

/** With nothing live, the commits count from the pipeline's first revision. */
async function newCommits(
  control: Control,
  project: string,
  live: string | undefined,
  shas: string[],
): Promise<Commit[]> {
  const ends = new Set([shas.at(-1), live === undefined ? shas[0] : undefined].flatMap((sha) => sha ?? []));
  const own = await Promise.all([...ends].map((sha) => control.source.commit(project, sha)));
  return [...own, ...(await commitsAlong(control, project, live === undefined ? shas : [live, ...shas]))];
}

async function partInRevision(control: Control, run: Run, stage: string, { name }: Actor): Promise<string | undefined> {
  const [live] = (await getLane(control, stageLane(run, stage))).history;
  const revisions = await revisionsSince(control, run, live?.revision ?? 0);
  const deployed = revisions.find(({ cause: { actor } }) => actor.kind === "user" && same(actor.name, name));
  if (deployed) return `${name} deployed revision ${deployed.revision}`;
  const login = (await findUser(control, name))?.githubLogin;
  if (login === undefined)
    return `${name} has no GitHub login in Slipway, and so cannot be ruled out. An admin links one with \`slipway user set\` and its flag --github`;
  const pushed = revisions.find(({ cause: { actor } }) => actor.kind === "webhook" && same(actor.name, login));
  if (pushed) return `${name} pushed revision ${pushed.revision}, as ${login}`;
  if (run.source.kind !== "commit") return "the run is of a working tree, whose authors are unknown";

  const shas = [...new Set([...revisions.flatMap(({ commit }) => commit?.sha ?? [])])].filter(
    (sha) => sha !== run.commit?.sha,
  );
  let commits: Commit[];
  try {
    commits = await newCommits(control, run.project, live?.commit?.sha, [...shas, run.source.sha]);
  } catch (error) {
    return `the commits could not be listed, so nobody can be ruled out: ${messageOf(error).replace(/\.$/, "")}`;
  }
  const isCoAuthor = ({ message }: Commit): boolean =>
    [...message.matchAll(CO_AUTHOR)].some(
      ([, address = ""]) => same(address, name) || same(loginOfAddress(address), login),
    );
  const written = commits.find((commit) => same(commit.authorLogin, login) || isCoAuthor(commit));
  if (written) return `${name} is an author of the commit ${shortCommit(written)}`;
  const unknown = commits.find(({ authorLogin }) => authorLogin === undefined);
  return (
    unknown &&
    `the commit ${shortCommit(unknown)} by ${unknown.author} belongs to no GitHub account, so nobody can be ruled out`
  );
}

/** A blueprint's run deploys what its launcher chose, so the launcher is its author. */
async function partInLaunch(control: Control, run: Run, { name }: Actor): Promise<string | undefined> {
  const release = run.release === undefined ? undefined : await releaseTable(control).get(run.release);
  // Slipway creates a rollback's release, but the creator of the failed one chose what it deploys.
  const chosen = release?.rollbackOf ? await releaseTable(control).get(release.rollbackOf) : release;
  if (chosen) return same(chosen.createdBy.name, name) ? `${name} created the release ${chosen.title}` : undefined;
  for (let launch: Run | undefined = run; launch; ) {
    if (same(launch.cause.actor.name, name)) return `${name} launched run ${launch.id}`;
    launch = launch.cause.of === undefined ? undefined : await runTable(control).get(launch.cause.of);
  }
  return undefined;
}

/** Why someone is, or may be, an author or pusher of what a run would bring into a place. Undefined if ruled out. */
export async function possibleAuthorship(
  control: Control,
  run: Run,
  place: string,
  actor: Actor,
): Promise<string | undefined> {
  if (actor.kind !== "user") return `${actor.name} is a service token, which an author may hold`;
  return run.kind === "pipeline" ? partInRevision(control, run, place, actor) : partInLaunch(control, run, actor);
}

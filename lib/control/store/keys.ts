import { CACHE_BLOBS } from "../../plan/resources.js";
import { type Scope, scopePath } from "../../plan/scope.js";
import type { JobRef } from "../model/job.js";
import { compoundId, jobId } from "./ids.js";

// Every place where Slipway stores something. Users' data lies under these names, so none may change.
// Resources in users' accounts, and the bundles that plans name, are in plan/resources.ts.

/** Where one table's records lie: a partition, and the start of their sort keys. Only this file can make one. */
class TableKey {
  constructor(
    readonly partition: string,
    readonly prefix = "",
  ) {}

  // A private member keeps a plain object from passing as a key.
  declare private readonly listed: true;
}

export type { TableKey };

export const TableKeys = {
  // Runs, by their ids. All that belongs to one run shares a partition, which is deleted with it.
  runs: new TableKey("runs"),
  activeRuns: new TableKey("active-runs"),
  runsNamed: (project: string, name: string) => new TableKey(`runs/${compoundId(project, name)}`),
  ofRun: (run: string, kind: "" | "job/" | "timer/" | "spare/" | "audit/" | "sent/" | "used/") =>
    new TableKey(`run/${run}`, kind),
  /** By the hash of a request: the run that it made. */
  runKeys: new TableKey("run-keys"),
  /** By a state machine's name: when a run last used it. */
  machines: new TableKey("machines"),
  approvals: new TableKey("approvals"),
  openApprovals: new TableKey("open-approvals"),
  /** The ids of the requests about one commit or release on which someone has given a verdict. */
  verdicts: (project: string, name: string, subject: string) =>
    new TableKey("verdicts", compoundId(project, name, subject)),
  protections: new TableKey("protections"),
  freezes: new TableKey("freezes"),

  // Pipelines and what their stages hold.
  pipelines: new TableKey("pipelines"),
  lanes: new TableKey("lanes"),
  firingAlarms: new TableKey("firing-alarms"),
  appliedOutputs: (project: string, name: string, stage: string) =>
    new TableKey("applied-outputs", compoundId(project, name, stage)),
  /** By an artifact's content key, or an upload's blob. */
  builds: new TableKey("builds"),
  expiringBlobs: new TableKey("expiring-blobs"),
  /** By a cache's blob. */
  caches: new TableKey("caches"),

  // Repositories and step registries.
  repositories: new TableKey("repositories"),
  repositoryIds: new TableKey("repository-ids"),
  repositoryNames: new TableKey("repository-names"),
  rewrittenBranches: new TableKey("rewritten-branches"),
  slugOwners: new TableKey("slug-owners"),
  registries: new TableKey("registries"),
  registryBuilds: new TableKey("registry-builds"),

  // Blueprints, releases and agents.
  blueprints: new TableKey("blueprints"),
  blueprintVersions: (project: string, name: string) => new TableKey(`blueprint-versions/${compoundId(project, name)}`),
  releases: new TableKey("releases"),
  activeReleases: new TableKey("active-releases"),
  releasesOfProject: (project: string) => new TableKey(`releases/${compoundId(project)}`),
  /** Written by version 0.1.0, and only read now. */
  liveReleases: new TableKey("live-releases"),
  agents: new TableKey("agents"),
  agentQueue: new TableKey("agent-queue"),
  /** Since when a server has been there for runners to reach. */
  listening: new TableKey("listening"),

  // People and settings.
  users: new TableKey("users"),
  removedUsers: new TableKey("removed-users"),
  /** By user: since when the admin role is being taken from them. */
  steppingDown: new TableKey("stepping-down"),
  teams: new TableKey("teams"),
  apiTokens: new TableKey("tokens", "api/"),
  sessions: new TableKey("tokens", "session/"),
  projects: new TableKey("projects"),
  variables: (scope: Scope) => new TableKey("variables", scopePath(scope)),
  /** On AWS the names of secrets, and on one machine their sealed values too. */
  secrets: new TableKey("secrets"),
  /** By a shared secret's path: the pipelines that alone may read it. */
  secretLimits: new TableKey("secret-limits"),

  // Events and their delivery.
  audit: new TableKey("audit"),
  auditOfPipeline: (project: string, name: string) => new TableKey(`audit/${compoundId(project, name)}`),
  auditIndex: (field: string, value: string) => new TableKey(`audit-index/${compoundId(field, value)}`),
  /** How far back the indexes of the audit log reach. */
  auditIndexed: new TableKey("audit-indexed"),
  outbox: new TableKey("outbox"),
  deliveryFailures: new TableKey("delivery-failures"),
  githubSetup: new TableKey("github-setup"),
  /** By a delivery's GUID: a webhook that failed and is to be asked for again. */
  githubRedeliveries: new TableKey("github-redeliveries", "failed/"),
  /** Up to when GitHub's list of deliveries has been read. */
  githubDeliveriesRead: new TableKey("github-redeliveries", "read/"),

  // Used only by the local host.
  pushes: new TableKey("pushes"),
  server: new TableKey("server"),
  sweeps: new TableKey("sweeps"),
};

export const BlobKeys = {
  /** The prefix of all of a run's blobs, which are deleted with it. */
  ofRun: (run: string) => `runs/${run}/`,
  plan: (run: string) => `runs/${run}/plan.json`,
  blueprintOfRun: (run: string) => `runs/${run}/blueprint.yaml`,
  logsOfJob: (ref: JobRef) => `runs/${ref.run}/logs/${jobId(ref)}/`,
  filesOfJob: (ref: JobRef) => `runs/${ref.run}/jobs/${jobId(ref)}/`,
  /** Both are hashes: of a pipeline or blueprint, and of one of its jobs in one place. */
  cachesOfJob: (owner: string, job: string) => `${CACHE_BLOBS}${owner}/${job}/`,
  definition: (hash: string) => `definitions/${hash}`,
  blueprint: (hash: string) => `blueprints/${hash}`,
  upload: (upload: string) => `uploads/${upload}`,
};

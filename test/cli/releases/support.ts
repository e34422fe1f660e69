import { hasEnded } from "../../../lib/control/model/views.js";
import { eventually, Sandbox, type Server } from "../../support/sandbox.js";

export const PROJECT = "catalog";

/** A server whose project has the environments qa and production, each with its name in `PLACE`, and this blueprint. */
export async function serveProject(text: string, options: { args?: string[]; env?: NodeJS.ProcessEnv } = {}) {
  const sandbox = new Sandbox({ "ship.yaml": text });
  Object.assign(sandbox.env, options.env);
  const server = await sandbox.serve(...(options.args ?? []));
  const environments = ["qa", "production"];
  await server.api("PUT", "/api/projects", { name: PROJECT, environments });
  for (const environment of environments)
    await server.api("PUT", "/api/variables/PLACE", { project: PROJECT, environment, value: environment });
  await server.api("PUT", "/api/blueprints/ship", { project: PROJECT, text });
  return { sandbox, server };
}

export async function createRelease(server: Server, order: object): Promise<string> {
  const defaults = { project: PROJECT, blueprint: "ship", title: "A release", environments: ["qa", "production"] };
  return (await server.api("POST", "/api/releases", { ...defaults, ...order })).release.id;
}

export function releaseWhere(server: Server, id: string, test: (shown: any) => unknown) {
  return eventually(`the release to satisfy ${test}`, async () => {
    const shown = await server.api("GET", `/api/releases/${id}`);
    return test(shown) ? shown : undefined;
  });
}

export function releaseEnded(server: Server, id: string) {
  return releaseWhere(server, id, ({ release }) => ["succeeded", "failed", "cancelled"].includes(release.status));
}

export async function launch(server: Server, order = {}): Promise<string> {
  return (await server.api("POST", "/api/blueprints/ship/runs", { project: PROJECT, ...order })).runs[0].id;
}

export function runEnded(server: Server, id: string) {
  return server.runWhere(`run ${id} to end`, (run) => run.id === id && hasEnded(run.status));
}

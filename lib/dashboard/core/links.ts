import { address } from "./router.js";

// A project's name may hold `/`, so it is never part of a path.

interface Named {
  project: string;
  name: string;
}

export const links = {
  run: (id: string, job?: string | null) => address(`/runs/${id}`, { job }),
  evidence: (run: string) => `/runs/${run}/evidence`,
  runs: ({ project, name }: Named) => address("/runs", { project, name }),
  approval: (id: string) => `/approvals/${id}`,
  release: (id: string) => `/releases/${id}`,
  pipeline: ({ project, name }: Named) => address("/pipeline", { project, name }),
  blueprint: ({ project, name }: Named, version?: number) => address("/blueprints/edit", { project, name, version }),
  launch: ({ project, name }: Named, version?: number) => address("/blueprints/launch", { project, name, version }),
  audit: ({ project, name }: Named) => address("/settings/audit", { project, name }),
};

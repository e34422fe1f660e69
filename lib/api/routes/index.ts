import { agentRoutes } from "./agents.js";
import { approvalRoutes } from "./approvals.js";
import { auditRoutes } from "./audit.js";
import { blueprintRoutes } from "./blueprints.js";
import { integrationRoutes } from "./integrations.js";
import { pipelineRoutes } from "./pipelines.js";
import { protectionRoutes } from "./protection.js";
import { registryRoutes } from "./registries.js";
import { releaseRoutes } from "./releases.js";
import { runRoutes } from "./runs.js";
import { settingRoutes } from "./settings.js";
import { userRoutes } from "./users.js";

/** The whole API. A key is the route's `operationId`. */
export const routes = {
  ...runRoutes,
  ...approvalRoutes,
  ...pipelineRoutes,
  ...protectionRoutes,
  ...blueprintRoutes,
  ...releaseRoutes,
  ...agentRoutes,
  ...registryRoutes,
  ...settingRoutes,
  ...auditRoutes,
  ...integrationRoutes,
  ...userRoutes,
};

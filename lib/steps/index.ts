import type { BuiltInStep } from "../step-kit/step.js";
import { approvalBake } from "./approval-bake.js";
import { approvalManual } from "./approval-manual.js";
import { approvalTest } from "./approval-test.js";
import { bundleBuild } from "./bundle-build.js";
import { bundleImport } from "./bundle-import.js";
import { cloudfrontInvalidate } from "./cloudfront-invalidate.js";
import { registryBuild } from "./custom/registry-build.js";
import { databaseMigrate } from "./database-migrate.js";
import { dockerBuild } from "./docker-build.js";
import { dockerImport } from "./docker-import.js";
import { ecsDeploy } from "./ecs-deploy.js";
import { ecsRunTask } from "./ecs-run-task.js";
import { eksDeploy } from "./eks-deploy.js";
import { eksHelm } from "./eks-helm.js";
import { lambdaDeploy } from "./lambda-deploy.js";
import { lambdaInvoke } from "./lambda-invoke.js";
import { mirrorBundle } from "./mirror-bundle.js";
import { mirrorImage } from "./mirror-image.js";
import { s3Upload } from "./s3-upload.js";
import { scriptRun } from "./script-run.js";
import { terraform } from "./terraform.js";

/** In the order of the step reference. `validate` loads this list, so a step imports the AWS SDK only when it runs. */
export const builtInSteps: BuiltInStep[] = [
  terraform,
  ecsDeploy,
  ecsRunTask,
  eksDeploy,
  eksHelm,
  lambdaDeploy,
  lambdaInvoke,
  s3Upload,
  cloudfrontInvalidate,
  scriptRun,
  databaseMigrate,
  approvalTest,
  approvalBake,
  approvalManual,
  dockerBuild,
  dockerImport,
  bundleBuild,
  bundleImport,
  mirrorImage,
  mirrorBundle,
  registryBuild,
];

/** Finds a step by its canonical type, as a plan spells it. */
export function findStep(type: string): BuiltInStep | undefined {
  return builtInSteps.find((step) => step.type === type);
}

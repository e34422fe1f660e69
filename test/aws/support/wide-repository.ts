import type { Installation } from "../../../lib/aws/stack-facts.js";
import { discover } from "../../../lib/language/discover.js";
import { readPipeline } from "../../../lib/language/pipeline/index.js";
import type { Pipeline } from "../../../lib/language/types.js";
import { builtInSteps } from "../../../lib/steps/index.js";
import { memoryTree } from "../../language/support.js";
import { PRODUCTION, STAGING } from "./target-accounts.js";

const HOME = "100000000000";

/** What `slipway bootstrap` needs to know of an installation. */
export const INSTALLATION = {
  name: "slipway",
  partition: "aws",
  accountId: HOME,
  region: "us-east-1",
  stackName: "Slipway",
  guarded: [`arn:aws:sqs:us-east-1:${HOME}:pushes.fifo`],
  table: "records",
  bucket: "blobs",
  stateBucket: "state",
  sealKey: "11111111-2222-3333-4444-555555555555",
  brokerRoleArn: `arn:aws:iam::${HOME}:role/broker`,
  secretReaderRoleArn: `arn:aws:iam::${HOME}:role/reader`,
} as Installation;

/** A repository that needs every kind of resource that `slipway bootstrap` makes. */
export const wideRepository = ({ alarm = false, home = HOME }) => ({
  Dockerfile: "FROM scratch",
  "infrastructure/main.tf": "",
  ".slipway/wide/aws_additional_iam_policies.yaml":
    "- Statement: [{ Effect: Allow, Action: [sns:Publish, secretsmanager:GetSecretValue], Resource: '*' }]",
  ".slipway/wide/pipeline.yaml": `
version: "1.0.0"
pipeline:
  cloud_provider: AWS
  pipeline_updates_require_approval: NEVER
  stages:
    - { name: sandbox, account_id: "${home}", region: us-east-1 }
    - { name: staging, account_id: "${STAGING}", region: us-east-1 }
    - name: production
      account_id: "${PRODUCTION}"
      region: eu-west-1
      ${alarm ? "auto_rollback_alarm_name: errors" : ""}
  artifacts:
    Api: { id: api, type: SLIPWAY:DOCKER:BUILD, params: { dockerfile: /Dockerfile } }
    Site: { id: site, type: SLIPWAY:BUNDLE:BUILD, params: { build_commands: make, file_path: /site.zip } }
    Proxy:
      id: proxy
      type: SLIPWAY:DOCKER:IMPORT
      params: { source_image_url: "${STAGING}.dkr.ecr.us-east-1.amazonaws.com/proxy:1" }
    Maps: { id: maps, type: SLIPWAY:BUNDLE:IMPORT, params: { source_s3_url: "s3://maps/latest.zip" } }
  steps:
    - { name: Provision, type: SLIPWAY:TERRAFORM:SYNTHESIZE, params: { source: /infrastructure } }
    - { name: Purge, type: SLIPWAY:CLOUDFRONT:INVALIDATE, params: { distribution_id: E1 } }
`,
});

export async function readPipelines(files: Record<string, string>): Promise<Pipeline[]> {
  const tree = memoryTree(files);
  const pipelines: Pipeline[] = [];
  for (const file of await discover(tree)) {
    if (file.format !== "pipeline") continue;
    const read = await readPipeline({ ...file, tree, catalog: { builtIn: builtInSteps, custom: undefined } });
    if (!read.pipeline) throw new Error(JSON.stringify(read.diagnostics));
    pipelines.push(read.pipeline);
  }
  return pipelines;
}

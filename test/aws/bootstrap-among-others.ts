import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { CloudFormationClient } from "@aws-sdk/client-cloudformation";
import { IAMClient, ListRolesCommand } from "@aws-sdk/client-iam";
import { DeleteBucketCommand, S3Client } from "@aws-sdk/client-s3";
import { beforeAll, describe, expect, test } from "vitest";
import { deleteStack, deployStack } from "../../lib/aws/bootstrap/deploy.js";
import { bootstrapStacks } from "../../lib/aws/bootstrap/stacks.js";
import { writeFiles } from "../support/git-repository.js";
import { REGION } from "./support/emulator.js";
import { eventually } from "./support/eventually.js";
import type { Installation } from "./support/installation.js";
import { roleMay } from "./support/policies.js";
import { readPipelines } from "./support/wide-repository.js";

const TEAM = "333333333333";

/** Runs on another file's installation, which must be connected to GitHub. Each test builds on those before it. */
export const bootstrapAmongOthers = (installation: () => Installation) =>
  describe("bootstrap, where others have been", () => {
    let slipway: Installation;
    beforeAll(() => {
      slipway = installation();
    });
    const pipeline = (slug: string, region = REGION, artifacts = "") => ({
      [`.slipway/${slug}/pipeline.yaml`]: `
version: "1.0.0"
pipeline:
  cloud_provider: AWS
  pipeline_updates_require_approval: NEVER
  stages: [{ name: live, account_id: "${TEAM}", region: ${region} }]
  steps: [{ name: Go, type: SLIPWAY:APPROVAL:MANUAL }]
  ${artifacts}`,
    });
    async function bootstrap(repository: string, files: Record<string, string>, ...args: string[]) {
      const cwd = mkdtempSync(join(slipway.folder, "tree-"));
      writeFiles(cwd, { ...files, config: `[profile team]\naws_access_key_id=${TEAM}\naws_secret_access_key=test\n` });
      const access = ["--repository", repository, "--target-profile", `${TEAM}=team`];
      const { code, stdout, stderr } = await slipway.cli(["bootstrap", ...access, ...args], {
        cwd,
        env: { AWS_CONFIG_FILE: join(cwd, "config") },
      });
      return `${code}\n${stdout}${stderr}`;
    }
    async function roles() {
      const { Roles } = await new IAMClient(slipway.inAccount(TEAM)).send(new ListRolesCommand({}));
      return Roles!.map(({ RoleName }) => RoleName).sort();
    }
    const mayPublish = () =>
      roleMay(slipway.inAccount(TEAM), `arn:aws:iam::${TEAM}:role/Slipway.cart.live`, "sns:Publish", "*");

    test("a stale branch removes no role and no right, until it is told to prune", async () => {
      const extra = {
        ".slipway/cart/aws_additional_iam_policies.yaml":
          "- Statement: [{ Effect: Allow, Action: sns:Publish, Resource: '*' }]",
      };
      await bootstrap("acme/mall", { ...pipeline("cart"), ...pipeline("till"), ...extra });
      const stale = await bootstrap("acme/mall", pipeline("cart"));
      expect([await roles(), await mayPublish()]).toEqual([["Slipway.cart.live", "Slipway.till.live"], true]);
      expect(stale).toMatch(
        /^0\n.*--prune:\n {2}Allow sns:Publish on \*, in the role Slipway.cart.live\n.*Slipway.till.live/s,
      );

      expect(await bootstrap("acme/mall", pipeline("cart"), "--prune")).toMatch(/^0\n.*Taken out.*Slipway.till.live/s);
      expect([await roles(), await mayPublish()]).toEqual([["Slipway.cart.live"], false]);
    });

    test("a slug that another repository has bootstrapped, or has pushed, is refused with its owner", async () => {
      expect(await bootstrap("acme/rival", pipeline("cart"))).toMatch(
        /^1\n.*Slipway.cart.live belongs to acme\/mall.*only if it has never been deployed.*state_key/s,
      );
      const first = slipway.github.addRepository("acme/first");
      const sha = first.commit(pipeline("claimed"));
      await slipway.push("acme/first", sha);
      await eventually("the check", () => slipway.github.checkRuns.some(({ head_sha }) => head_sha === sha));
      expect(await bootstrap("acme/rival", pipeline("claimed"))).toMatch(
        /^1\n.*claimed belongs to acme\/first.*state_key/s,
      );
      expect(await roles()).toEqual(["Slipway.cart.live"]);
    });

    test.each([
      ["other", "The role Slipway.other.live"],
      ["slipway", "The stack slipway-acme-shared-"],
    ])("what an installation named %s has made is left to it", async (name, what) => {
      const other = { ...slipway.facts, name, accountId: "444444444444" };
      const [stack] = bootstrapStacks(other, "acme/shared", await readPipelines(pipeline(name)));
      const client = new CloudFormationClient(slipway.inAccount(TEAM));
      await deployStack(client, stack!, undefined as never);
      const said = await bootstrap("acme/shared", pipeline(name), "--prune");
      expect(said).toMatch(
        new RegExp(`^1\n.*${what}\\w* belongs to another installation: ${name} in 444444444444`, "s"),
      );
      expect(said).not.toMatch(/rename/i);
      await deleteStack(client, stack!.name);
    });

    test("a stage that changes region is told what holds its names, and moves by pruning", async () => {
      const site =
        "artifacts: { Site: { id: site, type: SLIPWAY:BUNDLE:BUILD, params: { build_commands: make, file_path: /a.zip } } }";
      await bootstrap("acme/mall", { ...pipeline("cart", REGION, site), ...pipeline("till") });
      const moved = pipeline("cart", "eu-west-3", site);
      const Bucket = `${TEAM}-cart-live-site`;
      const said = await bootstrap("acme/mall", moved);
      expect(said).toMatch(/^1\n.*Slipway.cart.live belongs to the stack slipway-acme-mall-\w+ in us-east-1.*--prune/s);
      expect(said).toContain(`${Bucket} is in us-east-1`);
      expect(await bootstrap("acme/mall", moved, "--prune")).toMatch(/^1\n/);
      expect(await roles()).toContain("Slipway.cart.live");

      const s3 = new S3Client({ ...slipway.inAccount(TEAM), endpoint: slipway.cliEnv.AWS_ENDPOINT_URL });
      await s3.send(new DeleteBucketCommand({ Bucket }));
      expect(await bootstrap("acme/mall", moved, "--prune")).toMatch(/^0\n.*eu-west-3 .* created/s);
      expect(await roles()).toEqual(["Slipway.cart.live", "Slipway.till.live"]);
    });
  });

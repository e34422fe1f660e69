import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { App, Stack } from "aws-cdk-lib";
import { Queue } from "aws-cdk-lib/aws-sqs";
import { AwsSolutionsChecks } from "cdk-nag";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { bootstrapStacks } from "../../lib/aws/bootstrap/stacks.js";
import { type SlipwayProps, SlipwayStack } from "../../lib/stacks/index.js";
import { whyUnfit } from "../../lib/stacks/regions.js";
import { readSettings } from "../../lib/stacks/settings.js";
import { repositoryPath, run } from "./support/assembly.js";
import { testTool } from "./support/emulator.js";
import { INSTALLATION, readPipelines, wideRepository } from "./support/wide-repository.js";

const EVERY_OPTION = {
  name: "the-longest-name-yet",
  repositories: Array.from({ length: 34 }, (_, n) => `a-long-owner/repository-${n}`),
  branches: Array.from({ length: 12 }, (_, n) => `a-long-branch-${n}/*`),
  organization: "Acme",
  domainName: `${"a".repeat(52)}.example.com`,
  certificateArn: "arn:aws:acm:us-east-1:100000000001:certificate/11111111-2222-3333-4444-555555555555",
  hostedZoneId: "Z0123456789",
  permissionsBoundaryName: `company/${"b".repeat(120)}`,
  githubUrl: "https://github.example.com",
  slackApiUrl: "https://slack.example.com/api/",
  alarmEmail: "oncall@example.com",
  vpcId: "vpc-0123abcd",
  subnetIds: Array.from({ length: 6 }, (_, n) => `subnet-0123456789abcdef${n}`),
  runnerImage: "100000000001.dkr.ecr.eu-west-1.amazonaws.com/acme/runner:1",
  toolsMirror: "https://tools.example.com",
  oidcIssuer: "https://login.example.com",
  oidcClientId: "slipway",
  oidcClientSecretName: "slipway-oidc",
  oidcDefaultRole: "viewer",
  oidcTrustUnverifiedEmail: true,
  approvalDays: 7,
  retentionDays: 400,
} satisfies Required<SlipwayProps>;

const folder = mkdtempSync(join(tmpdir(), "slipway-templates-"));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

function synthesize(name: string, props: SlipwayProps, flags = {}) {
  const outdir = join(folder, name);
  const app = new App({ outdir, context: { ...flags, "aws:cdk:disable-asset-staging": true } });
  const stack = new SlipwayStack(app, "Slipway", props);
  // Something for cdk-nag to find, in a stack of its own, so that silence about the other means something.
  new Queue(new Stack(app, "Careless"), "Queue");
  const { violations } = new AwsSolutionsChecks(app).validateScope(app);
  const { template, templateFullPath: file } = app.synth().getStackByName(stack.stackName);
  const ofType = (type: string) => Object.entries<any>(template.Resources).filter(([, { Type }]) => Type === type);
  return { template, file, violations, ofType };
}

let plain: ReturnType<typeof synthesize>;
let full: ReturnType<typeof synthesize>;
let zoned: ReturnType<typeof synthesize>;
beforeAll(() => {
  plain = synthesize("plain", {});
  zoned = synthesize("zoned", { domainName: "slipway.example.com", hostedZoneId: "Z0123456789" });
  // A team's own app has the feature flags that `cdk init` gave it.
  const flags = readFileSync(repositoryPath("node_modules/aws-cdk-lib/recommended-feature-flags.json"), "utf8");
  full = synthesize("full", EVERY_OPTION, JSON.parse(flags));
});

describe("the installation's template", () => {
  it("passes cfn-lint, as do the templates of `slipway bootstrap`", async () => {
    const stacks = bootstrapStacks(
      { ...INSTALLATION, permissionsBoundaryName: "Limit" },
      "acme/wide",
      await readPipelines(wideRepository({ alarm: true })),
    );
    const files = stacks.map(({ template }, index) => {
      writeFileSync(join(folder, `${index}.json`), JSON.stringify(template));
      return join(folder, `${index}.json`);
    });
    // W3005: the CDK also lists as a dependency the role that a function refers to.
    const args = ["--format=parseable", "--ignore-checks=W3005", "--", plain.file, full.file, zoned.file, ...files];
    const { stdout, stderr } = await run(testTool("cfn-lint"), args).catch((failure) => failure);
    expect(stdout + stderr).toBe("");
  });

  it("is refused at synthesis in just those regions where cfn-lint misses one of its resource types", async () => {
    const args = ["--format=json", "--ignore-checks=W3005", "--regions=ALL_REGIONS", "--", plain.file];
    const { stdout } = await run(testTool("cfn-lint"), args).catch((failure) => failure);
    const findings: any[] = JSON.parse(stdout);
    expect(new Set(findings.map(({ Rule }) => Rule.Id))).toEqual(new Set(["E3006"]));
    const unfit = new Set<string>(findings.flatMap(({ Message }) => Message.match(/[a-z]+(-[a-z]+)+-\d/g)));
    expect([...unfit].sort()).toEqual(["ap-east-2", "ca-west-1", "cn-north-1", "cn-northwest-1", "mx-central-1"]);
    for (const region of unfit) {
      const reason = `cannot be installed in ${region}: .*${region.startsWith("cn-") ? "Cognito" : "CodeBuild"}`;
      expect(() => new SlipwayStack(new App(), "Slipway", { env: { region } })).toThrow(new RegExp(reason));
    }
    expect([whyUnfit("us-gov-west-1", {}), whyUnfit("cn-north-1", EVERY_OPTION)]).toEqual([undefined, undefined]);
  });

  it("is refused in the command line's region, where the stack names none", ({ onTestFinished }) => {
    vi.stubEnv("CDK_DEFAULT_REGION", "ca-west-1");
    onTestFinished(() => void vi.unstubAllEnvs());
    expect(() => new SlipwayStack(new App(), "Slipway")).toThrow("ca-west-1");
  });

  it("has no bootstrap stack beyond CloudFormation's 500 resources", async () => {
    const [pipeline] = await readPipelines(wideRepository({ alarm: false }));
    const many = Array.from({ length: 501 }, (_, n) => ({ ...pipeline!, slug: `p${n}` }));
    expect(() => bootstrapStacks(INSTALLATION, "acme/wide", many)).toThrow(/would have \d+ resources in .* allows 500/);
  });

  it("passes cdk-nag's AWS Solutions rules", () => {
    for (const { violations } of [plain, full, zoned]) {
      const found = violations.flatMap(({ ruleName, violatingResources }) =>
        violatingResources.map(({ constructPath }: any) => `${ruleName} ${constructPath}`),
      );
      expect(found.filter((line) => !line.includes("Careless"))).toEqual([]);
      expect(found).not.toEqual([]);
    }
  });

  it("keeps the logical ids of what holds data, and keeps that data when it is deleted", () => {
    const kept = Object.entries<any>(plain.template.Resources).filter(([, one]) => /Retain/.test(one.DeletionPolicy));
    expect(kept.map(([id, { Type, UpdateReplacePolicy }]) => `${id} ${Type} ${UpdateReplacePolicy}`)).toEqual([
      "SlipwayStorageRecords7ECD41A1 AWS::DynamoDB::Table Retain",
      "SlipwayStorageBlobs9CEEA7A2 AWS::S3::Bucket Retain",
      "SlipwayStorageTerraformState833D22EC AWS::S3::Bucket Retain",
      "SlipwayStorageSealKey7D4BDF12 AWS::KMS::Key Retain",
      "SlipwaySignInUsersF011DB80 AWS::Cognito::UserPool Retain",
    ]);
  });

  it("keeps the logical ids of what GitHub, target accounts, queued messages and running executions depend on", () => {
    expect(Object.keys(plain.template.Resources)).toEqual(
      expect.arrayContaining([
        "SlipwayGatewayApi4F388333",
        "SlipwayRunnersClusterF3C89BF1",
        "SlipwaySignInUsersDomainF3FE17F6",
        "SlipwaySignInUsersDashboard164F81B3",
        "SlipwayFunctionsorchestrator5D23DF04",
        "SlipwayFunctionsbrokerRoleD964703A",
        "SlipwayPushesDeadLetters44A373DB",
        "SlipwayPushesQueueB3E4A951",
        "SlipwayEventsDeadLetters71493961",
        "SlipwayEventsQueue8F0AD9D0",
        "SlipwayPermissionsMachineRole731FB5E2",
        "SlipwayTriggersAlarmBusD01DCC22",
      ]),
    );
    const names = plain.ofType("AWS::Lambda::Function").map(([, { Properties }]) => Properties.FunctionName);
    expect(names).toEqual(expect.arrayContaining(["slipway-orchestrator", "slipway-step", "slipway-admin"]));
  });

  it("has nothing that is billed by the hour, and needs no Docker", () => {
    const types = Object.values<any>(plain.template.Resources).map(({ Type }) => Type);
    expect(types.filter((type) => /NatGateway|EIP|VPCEndpoint|LoadBalanc|ECS::Service|Custom::/.test(type))).toEqual(
      [],
    );
    expect(JSON.stringify(plain.template)).not.toMatch(/Provisioned|ReservedConcurrent/);
    expect(JSON.parse(readFileSync(plain.file.replace(/template\.json$/, "assets.json"), "utf8")).dockerImages).toEqual(
      {},
    );
  });

  it("runs each function on Node 24 and arm64, and lets every log expire", () => {
    for (const [, { Properties }] of plain.ofType("AWS::Lambda::Function")) {
      expect(Properties).toMatchObject({ Runtime: "nodejs24.x", Architectures: ["arm64"] });
      expect(Properties.LoggingConfig.LogGroup).toBeDefined();
    }
    expect(plain.ofType("AWS::Logs::LogGroup").map(([, one]) => one.Properties.RetentionInDays)).toEqual([30, 30, 30]);
  });

  it("fits each function's environment in 4 KB, with the longest settings", () => {
    // A reference is an id or a name of at most 80 characters, or a queue's URL of at most 140.
    const length = (value: any): number => {
      if (typeof value === "string") return value.length;
      if (value["Fn::Join"]) return value["Fn::Join"][1].reduce((sum: number, part: unknown) => sum + length(part), 0);
      return /^AWS::/.test(value.Ref) ? 20 : /Queue|DeadLetters|Role/.test(JSON.stringify(value)) ? 140 : 80;
    };
    for (const [id, { Properties }] of full.ofType("AWS::Lambda::Function")) {
      const sizes = Object.entries(Properties.Environment.Variables).map(
        ([name, value]) => name.length + length(value),
      );
      expect(
        sizes.reduce((a, b) => a + b),
        id,
      ).toBeLessThan(4096);
    }
  });

  it("uses the team's own VPC and identity provider when it is given them", () => {
    expect([full.ofType("AWS::EC2::VPC"), full.ofType("AWS::Cognito::UserPool")]).toEqual([[], []]);
    for (const [, { Properties }] of full.ofType("AWS::CodeBuild::Project")) {
      expect(Properties.VpcConfig).toMatchObject({ VpcId: EVERY_OPTION.vpcId, Subnets: EVERY_OPTION.subnetIds });
    }
    expect(JSON.stringify(full.template)).toContain('publicIp\\":false');
  });

  it("lets ECS pull a private runner image, and nothing else", () => {
    const pulls = ({ ofType }: typeof full) =>
      ofType("AWS::IAM::Policy").filter(([, policy]) => JSON.stringify(policy).includes("ecr:BatchGetImage"));
    expect(pulls(plain)).toEqual([]);
    expect(pulls(full).map(([id]) => id)).toEqual([expect.stringContaining("TaskExecutionRole")]);
    expect(JSON.stringify(pulls(full))).toContain(':ecr:eu-west-1:100000000001:repository/acme/runner"');
  });

  it("sends people, GitHub and sign-ins to its domain, and runners to API Gateway's own address", () => {
    const url = "https://slipway.example.com";
    const properties = (type: string) => zoned.ofType(type).map(([, { Properties }]) => Properties);
    expect(zoned.template.Outputs).toMatchObject({
      Url: { Value: url },
      GitHubWebhookUrl: { Value: `${url}/webhooks/github` },
      DomainTarget: {},
    });
    expect(properties("AWS::Cognito::UserPoolClient")).toMatchObject([{ CallbackURLs: [`${url}/auth/callback`] }]);
    expect(properties("AWS::S3::Bucket")[0].CorsConfiguration.CorsRules[0].AllowedOrigins).toEqual([url]);
    expect(properties("AWS::ApiGatewayV2::ApiMapping")).toMatchObject([{ Stage: "$default" }]);
    expect(properties("AWS::Route53::RecordSet")).toMatchObject([{ Name: "slipway.example.com", Type: "A" }]);
    expect(properties("AWS::CertificateManager::Certificate")).toMatchObject([
      { DomainValidationOptions: [{ HostedZoneId: "Z0123456789" }] },
    ]);
    expect(full.ofType("AWS::CertificateManager::Certificate")).toEqual([]);
    for (const type of ["AWS::ECS::TaskDefinition", "AWS::CodeBuild::Project", "AWS::ApiGatewayV2::Api"]) {
      expect(zoned.ofType(type)).toEqual(plain.ofType(type));
    }
  });

  it("refuses a certificate from another region", () => {
    const { domainName, certificateArn } = EVERY_OPTION;
    const props = { domainName, certificateArn, env: { region: "eu-west-1" } };
    expect(() => new SlipwayStack(new App({ outdir: join(folder, "refused") }), "Slipway", props)).toThrow(
      /in us-east-1.*eu-west-1/,
    );
  });

  it("bounds every role, and so does `slipway bootstrap` in each account", async () => {
    const { permissionsBoundaryName } = EVERY_OPTION;
    const boundaries = (template: any) =>
      new Set(
        Object.values<any>(template.Resources)
          .filter(({ Type }) => Type === "AWS::IAM::Role")
          .map(({ Properties }) => JSON.stringify(Properties.PermissionsBoundary)),
      );
    expect([...boundaries(full.template)]).toEqual([expect.stringContaining(`:policy/${permissionsBoundaryName}`)]);
    const [, admin] = full.ofType("AWS::Lambda::Function").find(([id]) => id.includes("admin"))!;
    expect(JSON.stringify(admin.Properties.Environment.Variables.SLIPWAY_FACTS)).toContain(permissionsBoundaryName);

    const pipelines = await readPipelines(wideRepository({ alarm: true }));
    for (const { accountId, template } of bootstrapStacks(
      { ...INSTALLATION, permissionsBoundaryName },
      "acme/wide",
      pipelines,
    )) {
      expect([...boundaries(template)]).toEqual([`"arn:aws:iam::${accountId}:policy/${permissionsBoundaryName}"`]);
    }
  });

  it("names what a backup must cover", () => {
    expect(["Table", "Bucket", "StateBucket"].map((name) => plain.template.Outputs[name]?.Value.Ref)).toEqual(
      ["Records", "Blobs", "TerraformState"].map((id) => expect.stringContaining(`Storage${id}`)),
    );
  });

  it("says what to type next", () => {
    expect(JSON.stringify(plain.template.Outputs.NextStep.Value)).toMatch(/slipway admin YOUR_EMAIL --region /);
    expect(JSON.stringify(full.template.Outputs.NextStep.Value)).toContain(`--name ${EVERY_OPTION.name}`);
  });
});

describe("settings", () => {
  const read = (context: object, props = {}) => readSettings(new App({ context }), props);

  it("come from the command line as text, and a property wins", () => {
    const context = { repositories: "acme/*, other/shop", retentionDays: "7", organization: "From context" };
    expect(read(context, { organization: "Acme" })).toMatchObject({
      repositories: ["acme/*", "other/shop"],
      retentionDays: 7,
      organization: "Acme",
      approvalDays: 30,
    });
  });

  it("are refused all at once, each with what would work", () => {
    const context = {
      name: "My_Name",
      repositories: "acme",
      vpcId: "vpc-1",
      retentionDays: "0",
      githubUrl: "http://x",
    };
    expect(() => read(context)).toThrowErrorMatchingInlineSnapshot(`
      [Error: Slipway's settings are not valid:
        name must be 2 to 20 small letters, digits and hyphens, without the words aws, amazon and cognito
        repositories must be owner/name or owner/*, not "acme"
        githubUrl must be an https:// address, not "http://x"
        retentionDays must be a whole number from 1 to 3650
        vpcId needs subnetIds]
    `);
    expect(() => read({ repositories: Array(100).fill("acme/a-repository") })).toThrow("use owner/*");
    expect(() => read({ domainName: "https://slipway.example.com" })).toThrow(
      /host's name.*needs certificateArn or hostedZoneId/s,
    );
    expect(() => read({ permissionsBoundaryName: "arn:aws:iam::100000000001:policy/Limit" })).toThrow("not its ARN");
  });

  it("are all in the manual", () => {
    const manual = readFileSync(repositoryPath("docs/guides/install.md"), "utf8");
    for (const key of Object.keys(EVERY_OPTION)) expect(manual).toContain(`| \`${key}\``);
  });
});

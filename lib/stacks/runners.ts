import { Duration, Fn, Stack, Validations } from "aws-cdk-lib";
import { BuildSpec, type IBuildImage, LinuxArmBuildImage, LinuxBuildImage, Project } from "aws-cdk-lib/aws-codebuild";
import { type ISubnet, type IVpc, SecurityGroup, Subnet, SubnetType, Vpc } from "aws-cdk-lib/aws-ec2";
import {
  Cluster,
  ContainerImage,
  CpuArchitecture,
  FargateTaskDefinition,
  LinuxParameters,
  LogDrivers,
  OperatingSystemFamily,
} from "aws-cdk-lib/aws-ecs";
import { type IGrantable, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { LogGroup } from "aws-cdk-lib/aws-logs";
import { Construct } from "constructs";
import { FARGATE_QUOTA } from "../aws/compute/quotas.js";
import { RUNNER_COMMAND, TASK_SIZES } from "../aws/compute/runner-spec.js";
import { RUNNER_CONTAINER, runnerName } from "../aws/names.js";
import { PULL_IMAGE, repositoryArn } from "../aws/policy.js";
import type { StackFacts } from "../aws/stack-facts.js";
import type { Architecture } from "../plan/plan.js";
import type { StackSettings } from "./settings.js";
import { acknowledge, arnOf, logGroup, permit } from "./support.js";

const PLATFORMS: { id: string; architecture: Architecture; cpu: CpuArchitecture; buildImage: IBuildImage }[] = [
  { id: "Amd64", architecture: "linux/amd64", cpu: CpuArchitecture.X86_64, buildImage: LinuxBuildImage.STANDARD_7_0 },
  {
    id: "Arm64",
    architecture: "linux/arm64",
    cpu: CpuArchitecture.ARM64,
    buildImage: LinuxArmBuildImage.AMAZON_LINUX_2023_STANDARD_3_0,
  },
];

const BUILD_SPEC = {
  version: "0.2",
  env: { shell: "bash" },
  phases: {
    // For the runner, which then sets up the job's own toolchains.
    install: { "runtime-versions": { nodejs: "22" } },
    // In a subshell, because CodeBuild's own shell must outlive the command.
    build: { commands: [`(${RUNNER_COMMAND})`] },
  },
};

/** The compute for users' code. Its roles can only write their own logs; a job gets the rest with its ticket. */
export class Runners extends Construct {
  readonly logs: LogGroup;
  readonly cluster: Cluster;
  readonly securityGroup: SecurityGroup;
  readonly projects: Project[] = [];
  readonly network: StackFacts["network"];
  /** By the kind of compute. */
  readonly roleNames: { task: string; build: string };
  private readonly taskRoles: Role[];
  private readonly installation: string;

  constructor(scope: Construct, id: string, { settings, url }: { settings: StackSettings; url: string }) {
    super(scope, id);
    this.installation = settings.name;
    this.logs = logGroup(this, settings.name, "runners");

    const { vpc, subnets } = settings.vpcId ? this.usersVpc(settings.vpcId, settings.subnetIds) : this.ownVpc();
    this.securityGroup = new SecurityGroup(this, "SecurityGroup", { vpc, description: "Slipway jobs: no way in" });
    this.network = {
      subnets: subnets.map((subnet) => subnet.subnetId),
      securityGroup: this.securityGroup.securityGroupId,
      publicIp: settings.vpcId === undefined,
    };
    this.cluster = new Cluster(this, "Cluster", { vpc, clusterName: settings.name });
    acknowledge(this.cluster, { ECS4: "Tasks are short jobs, and Container Insights is billed by the metric." });

    const role = (name: string, service: string) =>
      new Role(this, name, { assumedBy: new ServicePrincipal(`${service}.amazonaws.com`) });
    const taskRole = role("TaskRole", "ecs-tasks");
    const executionRole = role("TaskExecutionRole", "ecs-tasks");
    const buildRole = role("BuildRole", "codebuild");
    this.taskRoles = [taskRole, executionRole];
    this.roleNames = { task: taskRole.roleName, build: buildRole.roleName };
    this.logs.grantWrite(buildRole);
    if (settings.vpcId) {
      acknowledge(this, { IAM5: "CodeBuild attaches a build to a VPC with EC2 actions that take no resource." });
    }

    this.grantPull(executionRole, settings.runnerImage);

    const environment = {
      SLIPWAY_PINNED_TOOLS: "true",
      SLIPWAY_URL: url,
      ...(settings.toolsMirror && { SLIPWAY_TOOLS_MIRROR: settings.toolsMirror }),
    };
    for (const platform of PLATFORMS) {
      const name = runnerName(settings.name, platform.architecture);
      const task = new FargateTaskDefinition(this, `Task${platform.id}`, {
        family: name,
        cpu: TASK_SIZES.small.cpu,
        memoryLimitMiB: TASK_SIZES.small.memory,
        runtimePlatform: { cpuArchitecture: platform.cpu, operatingSystemFamily: OperatingSystemFamily.LINUX },
        taskRole,
        executionRole,
      });
      task.addContainer(RUNNER_CONTAINER, {
        image: ContainerImage.fromRegistry(settings.runnerImage),
        entryPoint: ["bash", "-c"],
        command: [RUNNER_COMMAND],
        environment,
        logging: LogDrivers.awsLogs({ logGroup: this.logs, streamPrefix: "fargate" }),
        // The longest that Fargate allows, for teardown steps and for Terraform to free its lock.
        stopTimeout: Duration.minutes(2),
        linuxParameters: new LinuxParameters(task, "Linux", { initProcessEnabled: true }),
      });
      acknowledge(task, { ECS2: "The variables are addresses. A job fetches its secrets itself." });

      const project = new Project(this, `Build${platform.id}`, {
        projectName: name,
        role: buildRole,
        buildSpec: BuildSpec.fromObject(BUILD_SPEC),
        environment: { buildImage: platform.buildImage, privileged: true },
        environmentVariables: Object.fromEntries(Object.entries(environment).map(([key, value]) => [key, { value }])),
        logging: { cloudWatch: { logGroup: this.logs, prefix: "codebuild" } },
        queuedTimeout: Duration.hours(8),
        grantReportGroupPermissions: false,
        ...(settings.vpcId && { vpc, subnetSelection: { subnets }, securityGroups: [this.securityGroup] }),
      });
      acknowledge(project, { CB4: "The project has no artifacts for a key to encrypt." });
      this.projects.push(project);
    }
    acknowledge(buildRole, { IAM5: "The wildcard covers the streams of the projects' own log groups." });
  }

  /** Lets a function start, watch and stop runners. */
  grantLaunch(grantee: IGrantable): void {
    const families = PLATFORMS.map(({ architecture }) =>
      arnOf(this, "ecs", `task-definition/${runnerName(this.installation, architecture)}:*`),
    );
    permit(grantee, ["ecs:RunTask"], families);
    permit(
      grantee,
      ["servicequotas:GetServiceQuota"],
      [arnOf(this, "servicequotas", `${FARGATE_QUOTA.service}/${FARGATE_QUOTA.code}`)],
    );
    permit(grantee, ["ecs:DescribeTasks", "ecs:StopTask"], [arnOf(this, "ecs", `task/${this.installation}/*`)]);
    permit(
      grantee,
      ["iam:PassRole"],
      this.taskRoles.map((role) => role.roleArn),
    );
    permit(
      grantee,
      ["codebuild:BatchGetBuilds", "codebuild:StartBuild", "codebuild:StopBuild"],
      this.projects.map((project) => project.projectArn),
    );
  }

  /** A public image needs no rights. */
  private grantPull(role: Role, image: string): void {
    const [, accountId, region, repository] = /^(\d{12})\.dkr\.ecr\.([\w-]+)\.[^/]+\/([^:@]+)/.exec(image) ?? [];
    if (!accountId || !region || !repository) return;
    permit(role, ["ecr:GetAuthorizationToken"], ["*"]);
    permit(role, PULL_IMAGE, [repositoryArn(Stack.of(this).partition, { accountId, region }, repository)]);
    acknowledge(role, { IAM5: "GetAuthorizationToken takes no resource." });
    Validations.of(this).acknowledge({
      id: "Annotation::@aws-cdk/aws-ecs:ecrImageRequiresPolicy",
      reason: "The execution role may pull this repository.",
    });
  }

  private ownVpc(): { vpc: IVpc; subnets: ISubnet[] } {
    const vpc = new Vpc(this, "Vpc", {
      // Selecting the zones this way needs no AWS look-up at synthesis.
      availabilityZones: [0, 1].map((index) => Fn.select(index, Fn.getAzs())),
      natGateways: 0,
      restrictDefaultSecurityGroup: false,
      subnetConfiguration: [{ name: "Public", subnetType: SubnetType.PUBLIC, mapPublicIpOnLaunch: false }],
    });
    acknowledge(vpc, { VPC7: "Nothing in the VPC listens. A team that wants flow logs sets `vpcId`." });
    return { vpc, subnets: vpc.publicSubnets };
  }

  private usersVpc(vpcId: string, subnetIds: string[]): { vpc: IVpc; subnets: ISubnet[] } {
    Validations.of(this).acknowledge({
      id: "Annotation::@aws-cdk/aws-ec2:noSubnetRouteTableId",
      reason: "Slipway changes no route.",
    });
    return {
      vpc: Vpc.fromVpcAttributes(this, "UsersVpc", { vpcId, availabilityZones: [Fn.select(0, Fn.getAzs())] }),
      subnets: subnetIds.map((subnetId, index) => Subnet.fromSubnetId(this, `Subnet${index}`, subnetId)),
    };
  }
}

import { Stack } from "aws-cdk-lib";
import { type IGrantable, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { Construct } from "constructs";
import {
  alarmRoleName,
  type FunctionKind,
  functionName,
  integrationSecretName,
  machinePrefix,
  roleArn,
  userSecretPrefix,
} from "../aws/names.js";
import type { Functions } from "./functions.js";
import type { Runners } from "./runners.js";
import type { Storage } from "./storage.js";
import { acknowledge, arnOf, permit } from "./support.js";

interface PermissionsProps {
  installation: string;
  functions: Functions;
  storage: Storage;
  runners: Runners;
}

const READ_SECRET = ["secretsmanager:GetSecretValue"];
const WRITE_SECRET = [
  "secretsmanager:CreateSecret",
  "secretsmanager:DescribeSecret",
  "secretsmanager:PutSecretValue",
  "secretsmanager:RestoreSecret",
];

/** Who may do what. No function can read a user's secret, and only the broker can become a role that may. */
export class Permissions extends Construct {
  readonly machineRole: Role;
  readonly secretReaderRole: Role;
  private readonly machines: string;
  private readonly executions: string;
  private readonly userSecrets: string;

  constructor(
    scope: Construct,
    id: string,
    private readonly props: PermissionsProps,
  ) {
    super(scope, id);
    const { installation, functions, storage } = props;
    const { api, admin, broker, notifier, slack, sweeper, webhook } = functions.byKind;
    this.machines = arnOf(this, "states", `stateMachine:${machinePrefix(installation)}*`);
    this.executions = arnOf(this, "states", `execution:${machinePrefix(installation)}*`);
    this.userSecrets = arnOf(this, "secretsmanager", `secret:${userSecretPrefix(installation)}*`);
    this.machineRole = this.createMachineRole();

    for (const lambda of functions.controlPlane) this.grantControl(lambda);
    acknowledge(functions, {
      IAM5:
        "Wildcards cover the names that the installation makes at run time, under its own prefixes, and the roles " +
        "that `slipway bootstrap` makes. SendTaskSuccess, ListStateMachines and ListSecrets take no resource.",
    });

    permit(webhook, READ_SECRET, [this.integration("github")]);
    for (const lambda of [api, admin, notifier, slack]) permit(lambda, READ_SECRET, [this.integration("slack")]);

    permit(api, WRITE_SECRET, [this.userSecrets, this.integration("github"), this.integration("slack")]);
    permit(api, ["secretsmanager:DeleteSecret"], [this.userSecrets]);
    permit(api, ["secretsmanager:ListSecrets"], ["*"]);

    permit(sweeper, ["states:ListStateMachines"], ["*"]);
    permit(sweeper, ["states:DeleteStateMachine", "states:ListExecutions"], [this.machines]);

    this.secretReaderRole = new Role(this, "SecretReaderRole", {
      assumedBy: broker.grantPrincipal,
      description: "Narrowed for each job to the secrets that it names",
    });
    permit(this.secretReaderRole, READ_SECRET, [this.userSecrets]);
    acknowledge(this.secretReaderRole, { IAM5: "Each session is narrowed to the secrets of one job." });
    permit(broker, ["sts:AssumeRole"], [this.secretReaderRole.roleArn]);
    permit(
      broker,
      ["sts:AssumeRole", "sts:TagSession"],
      ["Slipway.*", "SlipwayHome.*", "SlipwayImport.*"].map((name) => this.inAnyAccount(name)),
    );
    permit(broker, ["kms:Decrypt", "kms:GenerateDataKey"], [storage.sealKey.keyArn]);
  }

  private createMachineRole(): Role {
    const role = new Role(this, "MachineRole", {
      assumedBy: new ServicePrincipal("states.amazonaws.com", {
        conditions: { StringEquals: { "aws:SourceAccount": Stack.of(this).account } },
      }),
    });
    permit(role, ["lambda:InvokeFunction"], [this.functionArn("orchestrator")]);
    // Waiting for a child execution needs all these actions. Without DescribeExecution, a lost event hangs the parent.
    permit(role, ["states:StartExecution"], [this.machines]);
    permit(role, ["states:DescribeExecution", "states:StopExecution"], [this.executions]);
    permit(
      role,
      ["events:DescribeRule", "events:PutRule", "events:PutTargets"],
      [arnOf(this, "events", "rule/StepFunctionsGetEventsForStepFunctionsExecutionRule")],
    );
    acknowledge(role, { IAM5: "Machines are made at run time, under the installation's prefix." });
    return role;
  }

  /** What any operation of the control plane may need to move a run on. */
  private grantControl(lambda: IGrantable): void {
    const { installation, storage, runners } = this.props;
    permit(
      lambda,
      ["dynamodb:DeleteItem", "dynamodb:GetItem", "dynamodb:PutItem", "dynamodb:Query"],
      [storage.table.tableArn],
    );
    permit(
      lambda,
      ["s3:AbortMultipartUpload", "s3:DeleteObject", "s3:GetObject", "s3:PutObject"],
      [storage.bucket.arnForObjects("*")],
    );
    permit(lambda, ["s3:ListBucket"], [storage.bucket.bucketArn]);

    permit(
      lambda,
      ["states:CreateStateMachine", "states:DescribeStateMachine", "states:StartExecution"],
      [this.machines],
    );
    permit(lambda, ["states:DescribeExecution", "states:StopExecution"], [this.executions]);
    permit(lambda, ["states:SendTaskSuccess"], ["*"]);
    permit(lambda, ["iam:PassRole"], [this.machineRole.roleArn]);

    runners.grantLaunch(lambda);
    permit(lambda, ["lambda:InvokeFunction"], [this.functionArn("step")]);

    permit(lambda, ["secretsmanager:DescribeSecret"], [this.userSecrets]);
    permit(lambda, READ_SECRET, [this.integration("github")]);
    permit(lambda, ["sts:AssumeRole"], [this.inAnyAccount(alarmRoleName(installation, "*"))]);
  }

  /** Built from the name, because a reference to the function from its own role would be circular. */
  private functionArn(kind: FunctionKind): string {
    return arnOf(this, "lambda", `function:${functionName(this.props.installation, kind)}`);
  }

  /** The wildcard also matches a secret that does not exist yet, so reading it gives "not found" and not "denied". */
  private integration(name: string): string {
    return arnOf(this, "secretsmanager", `secret:${integrationSecretName(this.props.installation, name)}*`);
  }

  private inAnyAccount(roleName: string): string {
    return roleArn(Stack.of(this).partition, "*", roleName);
  }
}

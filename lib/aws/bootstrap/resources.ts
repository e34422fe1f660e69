import { sha256 } from "../../base/hash.js";
import { type JsonObject, mapValues } from "../../base/json.js";
import type { Target } from "../../plan/plan.js";
import { alarmBusName, alarmRoleName, externalId } from "../names.js";
import { allow, policyDocument } from "../policy.js";
import type { Installation } from "../stack-facts.js";

// CloudFormation as plain data, so that a target account needs no CDK bootstrap of its own.

/** By logical id. */
export type Resources = Record<string, JsonObject>;

/** The name of the policy that holds a role's `stageGuard`. */
export const GUARD_POLICY = "Guard";

/** The name that a template gives a resource, unless it leaves that to CloudFormation. */
export function nameOf({ Properties }: JsonObject): string | undefined {
  const { RepositoryName, BucketName, RoleName } = Properties as Record<string, string | undefined>;
  return RepositoryName ?? BucketName ?? RoleName;
}

const KEEP = { DeletionPolicy: "RetainExceptOnCreate", UpdateReplacePolicy: "Retain" };

/** Derived from the resource's name, so that reordering a pipeline file replaces no resource. */
function logicalId(kind: string, name: string): string {
  return `${kind}${name.replace(/[^A-Za-z0-9]/g, "").slice(0, 100)}${sha256(name).slice(0, 8)}`;
}

function role(trust: JsonObject[], policies: Record<string, JsonObject>, properties: JsonObject = {}): JsonObject {
  return {
    Type: "AWS::IAM::Role",
    Properties: {
      ...properties,
      AssumeRolePolicyDocument: policyDocument(trust),
      Policies: Object.values(mapValues(policies, (PolicyDocument, PolicyName) => ({ PolicyName, PolicyDocument }))),
    },
  };
}

/** A role that the broker can assume, and only for a job with these tags. */
export function jobRole(
  installation: Installation,
  name: string,
  tags: Record<string, string>,
  policies: Record<string, JsonObject>,
): Resources {
  const requested = Object.fromEntries(Object.entries(tags).map(([key, value]) => [`aws:RequestTag/${key}`, value]));
  const trust = (Action: string, StringEquals: JsonObject) => ({
    Effect: "Allow",
    Principal: { AWS: installation.brokerRoleArn },
    Action,
    Condition: { StringEquals },
  });
  const statements = [
    trust("sts:AssumeRole", { ...requested, "sts:ExternalId": externalId(installation) }),
    trust("sts:TagSession", requested),
  ];
  return { [logicalId("Role", name)]: role(statements, policies, { RoleName: name }) };
}

export function imageRepository({ partition }: Installation, { accountId, region }: Target, name: string): Resources {
  const untagged = { tagStatus: "untagged", countType: "sinceImagePushed", countUnit: "days", countNumber: 30 };
  const lambdaPulls = {
    Effect: "Allow",
    Principal: { Service: "lambda.amazonaws.com" },
    Action: ["ecr:BatchGetImage", "ecr:GetDownloadUrlForLayer"],
    Condition: { ArnLike: { "aws:SourceArn": `arn:${partition}:lambda:${region}:${accountId}:function:*` } },
  };
  return {
    [logicalId("Repository", name)]: {
      Type: "AWS::ECR::Repository",
      ...KEEP,
      Properties: {
        RepositoryName: name,
        // A tag is its content's key and never moves. Only the layer cache is overwritten.
        ImageTagMutability: "IMMUTABLE_WITH_EXCLUSION",
        ImageTagMutabilityExclusionFilters: [
          { ImageTagMutabilityExclusionFilterType: "WILDCARD", ImageTagMutabilityExclusionFilterValue: "build-cache*" },
        ],
        LifecyclePolicy: {
          LifecyclePolicyText: JSON.stringify({
            rules: [{ rulePriority: 1, selection: untagged, action: { type: "expire" } }],
          }),
        },
        RepositoryPolicyText: policyDocument([lambdaPulls]),
      },
    },
  };
}

export function bundleBucket({ partition }: Installation, name: string): Resources {
  const id = logicalId("Bucket", name);
  const arn = `arn:${partition}:s3:::${name}`;
  const onlyTls = {
    Effect: "Deny",
    Principal: "*",
    Action: "s3:*",
    Resource: [arn, `${arn}/*`],
    Condition: { Bool: { "aws:SecureTransport": "false" } },
  };
  return {
    [id]: {
      Type: "AWS::S3::Bucket",
      ...KEEP,
      Properties: {
        BucketName: name,
        PublicAccessBlockConfiguration: {
          BlockPublicAcls: true,
          BlockPublicPolicy: true,
          IgnorePublicAcls: true,
          RestrictPublicBuckets: true,
        },
        LifecycleConfiguration: {
          Rules: [{ Status: "Enabled", AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 } }],
        },
      },
    },
    [`${id}Policy`]: {
      Type: "AWS::S3::BucketPolicy",
      Properties: { Bucket: { Ref: id }, PolicyDocument: policyDocument([onlyTls]) },
    },
  };
}

function alarmBusArn({ partition, region, accountId, name }: Installation): string {
  return `arn:${partition}:events:${region}:${accountId}:event-bus/${alarmBusName(name)}`;
}

/** Forwards alarm state changes to the installation, which would otherwise notice them up to a minute late. */
export function alarmForwarding(installation: Installation, alarms: string[]): Resources {
  const trust = { Effect: "Allow", Principal: { Service: "events.amazonaws.com" }, Action: "sts:AssumeRole" };
  const bus = alarmBusArn(installation);
  return {
    AlarmForwarder: role([trust], { Forward: policyDocument([allow(["events:PutEvents"], [bus])]) }),
    AlarmChanges: {
      Type: "AWS::Events::Rule",
      Properties: {
        EventPattern: {
          source: ["aws.cloudwatch"],
          "detail-type": ["CloudWatch Alarm State Change"],
          detail: { alarmName: alarms },
        },
        Targets: [{ Id: "Slipway", Arn: bus, RoleArn: { "Fn::GetAtt": ["AlarmForwarder", "Arn"] } }],
      },
    },
  };
}

export function alarmBusAccess(installation: Installation, project: string, accountIds: string[]): Resources {
  return {
    AlarmBusAccess: {
      Type: "AWS::Events::EventBusPolicy",
      Properties: {
        EventBusName: alarmBusName(installation.name),
        StatementId: sha256(project).slice(0, 16),
        Statement: {
          Effect: "Allow",
          Principal: { AWS: accountIds.map((accountId) => `arn:${installation.partition}:iam::${accountId}:root`) },
          Action: "events:PutEvents",
          Resource: alarmBusArn(installation),
        },
      },
    },
  };
}

/** The role for reading alarms. It trusts the whole CI/CD account, whose own policies say which functions use it. */
export function alarmReader(installation: Installation, region: string): Resources {
  const trust = {
    Effect: "Allow",
    Principal: { AWS: `arn:${installation.partition}:iam::${installation.accountId}:root` },
    Action: "sts:AssumeRole",
    Condition: { StringEquals: { "sts:ExternalId": externalId(installation) } },
  };
  // CloudWatch describes composite alarms only to a caller that is allowed the resource `*`.
  const read = policyDocument([allow(["cloudwatch:DescribeAlarms"], ["*"])]);
  return { AlarmReader: role([trust], { Read: read }, { RoleName: alarmRoleName(installation.name, region) }) };
}

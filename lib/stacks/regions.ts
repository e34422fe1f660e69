import { Stack, Token } from "aws-cdk-lib";
import type { Construct } from "constructs";
import { Invalid } from "../base/errors.js";
import type { StackSettings } from "./settings.js";

const WITHOUT_CODEBUILD = ["ap-east-2", "ca-west-1", "mx-central-1"];

/** Why CloudFormation would refuse the installation in this region, if it would. */
export function whyUnfit(region: string, { oidcIssuer }: Pick<StackSettings, "oidcIssuer">): string | undefined {
  if (WITHOUT_CODEBUILD.includes(region)) {
    return `CloudFormation offers no CodeBuild there, which builds the artifacts. Install in another region. Pipelines can still deploy to ${region}.`;
  }
  if (region.startsWith("cn-") && oidcIssuer === undefined) {
    return "Cognito has no user pools in China. Set oidcIssuer and oidcClientId, to sign in with a provider of your own.";
  }
  return undefined;
}

export function checkRegion(scope: Construct, settings: StackSettings): void {
  const own = Stack.of(scope).region;
  // A stack that names no region goes to the one that the CDK's command line passes here.
  const region = Token.isUnresolved(own) ? process.env.CDK_DEFAULT_REGION : own;
  const reason = region && whyUnfit(region, settings);
  if (reason) throw new Invalid(`Slipway cannot be installed in ${region}: ${reason}`);
}

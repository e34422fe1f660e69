import type { AliasConfiguration, Lambda } from "@aws-sdk/client-lambda";
import { unless } from "./aws.js";

/** The other versions that get a share of the alias's calls. */
function weightedVersions(alias: AliasConfiguration): string[] {
  return Object.keys(alias.RoutingConfig?.AdditionalVersionWeights ?? {});
}

/** Creates or moves the alias, and returns a line for the log. */
export async function moveAlias(
  lambda: Lambda,
  FunctionName: string,
  Name: string,
  FunctionVersion: string,
): Promise<string> {
  const alias = await unless(["ResourceNotFoundException"], lambda.getAlias({ FunctionName, Name }));
  if (!alias) {
    await lambda.createAlias({ FunctionName, Name, FunctionVersion });
    return `Created the alias ${Name} for version ${FunctionVersion}`;
  }
  // Unless they are cleared, the alias keeps its weights, and a share of the calls stays with an old version.
  const weighted = weightedVersions(alias);
  const RoutingConfig = weighted.length > 0 ? { AdditionalVersionWeights: {} } : undefined;
  await lambda.updateAlias({ FunctionName, Name, FunctionVersion, RoutingConfig, RevisionId: alias.RevisionId });
  return `Moved the alias ${Name} from version ${[alias.FunctionVersion, ...weighted].join(" and ")} to ${FunctionVersion}`;
}

/**
 * What is wrong with a moved alias, or what it still waits for. With provisioned concurrency, Lambda itself weights
 * the alias towards the old version until the new one is provisioned, and for good if that fails.
 */
export async function checkAlias(
  lambda: Lambda,
  FunctionName: string,
  Name: string,
  version: string,
): Promise<{ fault?: string; progress?: string }> {
  const alias = await unless(["ResourceNotFoundException"], lambda.getAlias({ FunctionName, Name }));
  if (!alias) return { fault: `The alias ${Name} has been deleted meanwhile` };
  if (alias.FunctionVersion !== version)
    return { fault: `The alias ${Name} has been moved to version ${alias.FunctionVersion} meanwhile` };

  // A role that version 0.1.0 bootstrapped may not ask, and then the weights alone decide.
  const provisioning = await unless(
    ["ProvisionedConcurrencyConfigNotFoundException", "AccessDeniedException"],
    lambda.getProvisionedConcurrencyConfig({ FunctionName, Qualifier: Name }),
  );
  const old = weightedVersions(alias).join(" and ");
  const calls = old && `The alias ${Name} still sends calls to version ${old}`;
  if (provisioning?.Status === "FAILED") {
    const failure = `The provisioned concurrency of version ${version} failed: ${provisioning.StatusReason}`;
    return { fault: [failure, calls].filter(Boolean).join("\n") };
  }
  if (calls) return { progress: calls };
  return provisioning?.Status === "IN_PROGRESS"
    ? { progress: `Waiting for the provisioned concurrency of ${Name}` }
    : {};
}

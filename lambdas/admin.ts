import { administer } from "../lib/aws/admin/operations.js";
import { awsControl } from "../lib/aws/host.js";
import { oidcSignIn } from "../lib/aws/sign-in.js";
import { readInstallation, readSignIn, readStackFacts } from "../lib/aws/stack-facts.js";

const stackFacts = readStackFacts();
const setting = {
  control: awsControl(stackFacts),
  installation: readInstallation(stackFacts),
  invite: oidcSignIn(stackFacts.url, readSignIn()).invite,
};

export const handler = (request: unknown): Promise<unknown> => administer(setting, request);

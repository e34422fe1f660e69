import { writeFile } from "node:fs/promises";
import { get } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import type { EKS } from "@aws-sdk/client-eks";
import type { STS } from "@aws-sdk/client-sts";
import { messageOf, UserError } from "../../../base/errors.js";
import { isoTime, MINUTE, SECOND } from "../../../base/time.js";
import { stageRoleName } from "../../../plan/resources.js";
import type { StepContext } from "../../../step-kit/step.js";
import { connect, present, unless } from "../aws.js";
import { whileRenewing } from "../renewal.js";

export const CLUSTER_ACTIONS = ["eks:AssociateAccessPolicy", "eks:CreateAccessEntry", "eks:DescribeCluster"];

interface Cluster {
  name: string;
  endpoint: string;
  /** PEM, in base64. */
  authority: string;
  hasAccessEntries: boolean;
}

export interface Connection {
  /** Points kubectl and helm at the cluster. */
  env: Record<string, string>;
  namespaceIsMissing: boolean;
  /** Reads a path of the cluster's API. Undefined where nothing is there. */
  read(path: string): Promise<unknown>;
}

const ACCESS_CHECKS = 30;

/** A presigned GetCallerIdentity that names the cluster. EKS honours it for 15 minutes, or until its credentials end. */
async function signToken(sts: STS, cluster: string): Promise<{ token: string; expirationTimestamp: string }> {
  const [{ SignatureV4 }, { Sha256 }] = await Promise.all([
    import("@smithy/signature-v4"),
    import("@aws-crypto/sha256-js"),
  ]);
  const [region, credentials] = await Promise.all([sts.config.region(), sts.config.credentials()]);
  const hostname = `sts.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
  const { query } = await new SignatureV4({ service: "sts", region, credentials, sha256: Sha256 }).presign(
    {
      method: "GET",
      protocol: "https:",
      hostname,
      path: "/",
      query: { Action: "GetCallerIdentity", Version: "2011-06-15" },
      headers: { host: hostname, "x-k8s-aws-id": cluster },
    },
    { expiresIn: 60 },
  );
  const url = `https://${hostname}/?${new URLSearchParams(query as Record<string, string>)}`;
  return {
    token: `k8s-aws-v1.${Buffer.from(url).toString("base64url")}`,
    expirationTimestamp: isoTime(Math.min(Date.now() + 5 * MINUTE, credentials.expiration?.getTime() ?? Infinity)),
  };
}

/** The status is 401 for a caller that is unknown, and 403 for one without the right to read the path. */
async function request(
  cluster: Cluster,
  path: string,
  token: string,
  signal: AbortSignal,
): Promise<{ status: number | undefined; body: string }> {
  const options = {
    ca: Buffer.from(cluster.authority, "base64"),
    headers: { authorization: `Bearer ${token}` },
    signal,
  };
  return new Promise((resolve, reject) => {
    const sent = get(new URL(path, cluster.endpoint), { ...options, timeout: 20 * SECOND }, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode, body }), reject);
    });
    sent.on("timeout", () => sent.destroy(new Error("no answer")));
    sent.on("error", (error) => {
      const advice = "A cluster with only a private endpoint needs a runner inside its VPC.";
      reject(
        new UserError(
          `The cluster ${cluster.name} cannot be reached at ${cluster.endpoint}: ${messageOf(error)}. ${advice}`,
        ),
      );
    });
  });
}

/**
 * Grants the stage's role access only if the cluster does not know the role at all, so that rights which an owner
 * narrowed stay narrow. Returns whether access was granted.
 */
async function admit(eks: EKS, sts: STS, cluster: Cluster, context: StepContext): Promise<boolean> {
  const clusterName = cluster.name;
  const { Arn = "" } = await sts.getCallerIdentity({});
  const [, partition, account, role] = /^arn:([\w-]+):sts::(\d+):assumed-role\/([^/]+)\//.exec(Arn) ?? [];
  const principalArn = role ? `arn:${partition}:iam::${account}:role/${role}` : Arn;
  if (!cluster.hasAccessEntries) {
    throw new UserError(
      `The cluster ${clusterName} does not know ${principalArn}, and has no access entries in its authentication mode, CONFIG_MAP.\n` +
        "Add it to the aws-auth ConfigMap in kube-system, or turn access entries on, which cannot be undone: " +
        `aws eks update-cluster-config --name ${clusterName} --access-config authenticationMode=API_AND_CONFIG_MAP`,
    );
  }
  if (role !== stageRoleName(context.assignment.name, context.assignment.stage ?? "")) {
    throw new UserError(`The cluster ${clusterName} does not know ${Arn}. Give it an EKS access entry.`);
  }
  const entry = { clusterName, principalArn };
  if (!(await unless(["ResourceInUseException"], eks.createAccessEntry(entry)))) return false;
  const policyArn = `arn:${partition}:eks::aws:cluster-access-policy/AmazonEKSClusterAdminPolicy`;
  await eks.associateAccessPolicy({ ...entry, policyArn, accessScope: { type: "cluster" } });
  context.log(`Created an access entry for ${role} in ${clusterName}, with AmazonEKSClusterAdminPolicy`);
  return true;
}

function kubeconfig(cluster: Cluster, namespace: string, tokenFile: string): object {
  // kubectl and helm run this again whenever their token has expired or is refused.
  const exec = {
    apiVersion: "client.authentication.k8s.io/v1",
    command: "cat",
    args: [tokenFile],
    interactiveMode: "Never",
  };
  return {
    apiVersion: "v1",
    kind: "Config",
    "current-context": "stage",
    contexts: [{ name: "stage", context: { cluster: "stage", user: "stage", namespace } }],
    clusters: [
      { name: "stage", cluster: { server: cluster.endpoint, "certificate-authority-data": cluster.authority } },
    ],
    users: [{ name: "stage", user: { exec } }],
  };
}

/** Runs `use` with a connection to the cluster, as the stage's role. */
export async function withCluster<T>(
  context: StepContext,
  name: string,
  namespace: string,
  use: (connection: Connection) => Promise<T>,
): Promise<T> {
  const eks = await connect((await import("@aws-sdk/client-eks")).EKS, context, "stage");
  const sts = await connect((await import("@aws-sdk/client-sts")).STS, context, "stage");
  const described = (await eks.describeCluster({ name })).cluster;
  if (!described?.endpoint) throw new UserError(`The cluster ${name} has no endpoint yet: it is ${described?.status}`);
  const cluster = {
    name,
    endpoint: described.endpoint,
    authority: present(described.certificateAuthority?.data, "the cluster's certificate"),
    hasAccessEntries: described.accessConfig?.authenticationMode !== "CONFIG_MAP",
  };

  const credential = async () => {
    const signed = await signToken(sts, name);
    context.addSecret(signed.token);
    return { apiVersion: "client.authentication.k8s.io/v1", kind: "ExecCredential", status: signed };
  };
  const fetchPath = async (path: string) => request(cluster, path, (await credential()).status.token, context.signal);
  const ask = async () => (await fetchPath(`/api/v1/namespaces/${encodeURIComponent(namespace)}`)).status;
  let status = await ask();
  const admitted = status === 401 && (await admit(eks, sts, cluster, context));
  // A new entry takes effect after some seconds, and its policy may follow later still.
  for (let check = 0; status === 401 || (admitted && status === 403); check++) {
    if (check === ACCESS_CHECKS)
      throw new UserError(`The cluster ${name} refuses the stage's role. Look at its access entries.`);
    if (check > 0) await sleep(2 * SECOND, undefined, { signal: context.signal });
    status = await ask();
  }

  const [configFile, tokenFile] = [join(context.scratch, "kubeconfig"), join(context.scratch, "kube-token")];
  await writeFile(configFile, JSON.stringify(kubeconfig(cluster, namespace, tokenFile)), { mode: 0o600 });
  const env = { KUBECONFIG: configFile, KUBECACHEDIR: join(context.scratch, "kube-cache") };
  const read = async (path: string): Promise<unknown> => {
    const answer = await fetchPath(path);
    if (answer.status === 404) return undefined;
    if (answer.status !== 200) throw new UserError(`The cluster answered ${answer.status} for ${path.split("?")[0]}`);
    return JSON.parse(answer.body);
  };
  return whileRenewing(context, tokenFile, credential, () => use({ env, namespaceIsMissing: status === 404, read }));
}

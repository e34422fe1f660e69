import { createHash, createHmac } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { ControlPlane } from "./control-plane.js";

/** Checks a token as EKS has STS do, with a Signature Version 4 worked out here and not by the SDK. */
function isSignedFor(cluster: string, token: string): boolean {
  if (!token.startsWith("k8s-aws-v1.")) return false;
  const url = new URL(Buffer.from(token.slice("k8s-aws-v1.".length), "base64url").toString());
  const query = url.searchParams;
  const given = query.get("X-Amz-Signature");
  query.delete("X-Amz-Signature");
  query.sort();
  const hash = (text: string) => createHash("sha256").update(text).digest("hex");
  const request = `GET\n/\n${query}\nhost:${url.host}\nx-k8s-aws-id:${cluster}\n\nhost;x-k8s-aws-id\n${hash("")}`;
  const scope = query.get("X-Amz-Credential")!.split("/").slice(1);
  const signed = `AWS4-HMAC-SHA256\n${query.get("X-Amz-Date")}\n${scope.join("/")}\n${hash(request)}`;
  const signature = [...scope, signed].reduce(
    (key, part) => createHmac("sha256", key).update(part).digest(),
    Buffer.from("AWS4secret-key"),
  );
  return query.get("Action") === "GetCallerIdentity" && signature.toString("hex") === given;
}

/** The status of a pod that is well: a job's has ended, and any other is ready. */
export function healthy(pod: any): object {
  if (pod.spec.restartPolicy === "Never") return { phase: "Succeeded" };
  return { phase: "Running", conditions: [{ type: "Ready", status: "True" }] };
}

const tenants: Tenant[] = [];

export function userOf(token: string): string | undefined {
  const tenant = tenants.find(({ name }) => isSignedFor(name, token));
  tenant?.tokens.push(token);
  return tenant?.isKnown ? tenant.name : undefined;
}

/** One test's share of the control plane. Its name is that of its EKS cluster, its user and its namespace. */
export class Tenant {
  readonly name = `store-${tenants.push(this)}`;
  readonly tokens: string[] = [];
  isKnown = true;
  /** What the kubelet reports of a pod. By default nothing, so that every pod stays pending. */
  statusOf: (pod: any) => object | undefined = () => undefined;
  private hasEnded = false;
  private readonly kubelet: Promise<void>;

  constructor(readonly plane: ControlPlane) {
    this.kubelet = this.playKubelet();
  }

  path(resource: string, name?: string): string {
    const groups: Record<string, string> = {
      deployments: "apis/apps/v1",
      replicasets: "apis/apps/v1",
      jobs: "apis/batch/v1",
      rolebindings: "apis/rbac.authorization.k8s.io/v1",
    };
    return `/${groups[resource] ?? "api/v1"}/namespaces/${this.name}/${resource}${name ? `/${name}` : ""}`;
  }

  get(resource: string, name: string): Promise<any> {
    return this.plane.api("GET", this.path(resource, name));
  }

  async list(resource: string): Promise<any[]> {
    return (await this.plane.api("GET", this.path(resource))).items;
  }

  createNamespace(): Promise<void> {
    return this.plane.api("POST", "/api/v1/namespaces", { metadata: { name: this.name } });
  }

  grant(scope: "cluster" | "namespace"): Promise<void> {
    const path =
      scope === "cluster" ? "/apis/rbac.authorization.k8s.io/v1/clusterrolebindings" : this.path("rolebindings");
    return this.plane.api("POST", path, {
      metadata: { name: this.name },
      roleRef: { kind: "ClusterRole", name: "cluster-admin" },
      subjects: [{ kind: "User", name: this.name }],
    });
  }

  /** The images of each version of a deployment that has ever had pods asked for, init containers first. */
  async rollouts(): Promise<string[][]> {
    const revision = ({ metadata }: any) => Number(metadata.annotations["deployment.kubernetes.io/revision"]);
    return (await this.list("replicasets"))
      .sort((a, b) => revision(a) - revision(b))
      .map(({ spec }) => spec.template.spec)
      .map(({ initContainers = [], containers }) => [...initContainers, ...containers].map(({ image }) => image));
  }

  end(): Promise<void> {
    this.hasEnded = true;
    return this.kubelet;
  }

  private async playKubelet(): Promise<void> {
    for (; !this.hasEnded; await sleep(200)) {
      for (const pod of await this.list("pods")) {
        const status = pod.status.phase === "Pending" && this.statusOf(pod);
        if (status) await this.plane.api("PATCH", `${this.path("pods", pod.metadata.name)}/status`, { status });
      }
    }
  }
}

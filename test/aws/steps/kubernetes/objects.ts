/** The deployment `shop`: an app with a migration of the same image before it, and a proxy beside it. */
export function deployment(image: string, more = {}, moreOfPod = {}) {
  const labels = { app: "shop" };
  const pod = {
    initContainers: [{ name: "migrate", image }],
    containers: [
      { name: "app", image },
      { name: "proxy", image: "envoy:1" },
    ],
    ...moreOfPod,
  };
  const spec = {
    replicas: 1,
    selector: { matchLabels: labels },
    template: { metadata: { labels }, spec: pod },
    ...more,
  };
  return { apiVersion: "apps/v1", kind: "Deployment", metadata: { name: "shop" }, spec };
}

export function job(name: string, moreOfPod = {}) {
  const pod = { restartPolicy: "Never", containers: [{ name, image: "shop:1" }], ...moreOfPod };
  return {
    apiVersion: "batch/v1",
    kind: "Job",
    metadata: { name },
    spec: { backoffLimit: 0, template: { spec: pod } },
  };
}

// Containers' statuses, as a kubelet reports them.

export function waiting(name: string, reason: string, message?: string) {
  return { name, ready: false, state: { waiting: { reason, message } } };
}

export function crashing(name: string) {
  return { ...waiting(name, "CrashLoopBackOff"), lastState: { terminated: { exitCode: 3, reason: "Error" } } };
}

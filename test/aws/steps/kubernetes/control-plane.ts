import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { request } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { condaBin } from "../../../support/installed-tools.js";
import { freePort } from "../../support/emulator.js";
import { eventually } from "../../support/eventually.js";
import { jsonReply, serveExchanges } from "../../support/proxy.js";

const ADMIN_TOKEN = "admin-token";
const CONTROLLERS = "deployment,replicaset,statefulset,daemonset,job,namespace,serviceaccount,garbagecollector";

function kubeconfig(cluster: object, user: object): string {
  return JSON.stringify({
    apiVersion: "v1",
    kind: "Config",
    "current-context": "only",
    contexts: [{ name: "only", context: { cluster: "only", user: "only" } }],
    clusters: [{ name: "only", cluster }],
    users: [{ name: "only", user }],
  });
}

/**
 * Starts etcd, the Kubernetes API server and its controllers on loopback. There is no node, so no pod runs.
 * `userOf` takes the place of EKS's authenticator.
 */
export async function startControlPlane(userOf: (token: string) => string | undefined) {
  const folder = mkdtempSync(join(tmpdir(), "slipway-kubernetes-"));
  const [key, cert, log] = [join(folder, "key.pem"), join(folder, "cert.pem"), join(folder, "log")];
  const file = (name: string, content: string) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  const subject = ["-subj", "/CN=cluster", "-addext", "subjectAltName=IP:127.0.0.1"];
  const newKey = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key];
  execFileSync("openssl", ["req", "-x509", ...newKey, ...subject, "-out", cert], { stdio: "pipe" });

  const authenticator = await serveExchanges(async ({ body }) => {
    const review = JSON.parse(body.toString());
    const username = userOf(review.spec.token);
    const status = { authenticated: username !== undefined, user: { username } };
    return { ...jsonReply(200, { ...review, status }), headers: { "content-type": "application/json" } };
  });

  const output = openSync(log, "a");
  const children: ChildProcess[] = [];
  const kill = () => children.map((child) => child.kill("SIGKILL"));
  process.once("exit", kill);
  const start = (program: string, flags: Record<string, unknown>) => {
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    children.push(
      spawn(join(condaBin("kubernetes"), program), args, { cwd: folder, env: {}, stdio: ["ignore", output, output] }),
    );
  };
  async function stop() {
    process.off("exit", kill);
    const ended = children.filter((child) => child.exitCode === null).map((child) => once(child, "exit"));
    kill();
    await Promise.all(ended);
    authenticator.close();
    rmSync(folder, { recursive: true, force: true });
  }

  const [port, store, peer] = await Promise.all([freePort(), freePort(), freePort()]);
  const endpoint = `https://127.0.0.1:${port}`;

  /** Calls the API as its administrator. Undefined for what does not exist. */
  function api(method: string, path: string, body?: object): Promise<any> {
    const type = method === "PATCH" ? "application/merge-patch+json" : "application/json";
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, "content-type": type };
    return new Promise((resolve, reject) => {
      request(endpoint + path, { method, headers, ca: readFileSync(cert) }, async (response) => {
        const answer = await text(response).catch(String);
        if (response.statusCode === 404) resolve(undefined);
        else if (response.statusCode! >= 300) reject(new Error(`${method} ${path}: ${answer}`));
        else resolve(answer.startsWith("{") ? JSON.parse(answer) : answer);
      })
        .on("error", reject)
        .end(body && JSON.stringify(body));
    });
  }
  const lastLines = () => readFileSync(log, "utf8").slice(-3000);
  function until(path: string) {
    const ask = () => {
      if (children.some((child) => child.exitCode !== null))
        throw new Error(`The control plane ended:\n${lastLines()}`);
      return api("GET", path).catch(() => undefined);
    };
    return eventually(path, ask, lastLines);
  }

  try {
    start("etcd", {
      "listen-client-urls": `http://127.0.0.1:${store}`,
      "advertise-client-urls": `http://127.0.0.1:${store}`,
      "listen-peer-urls": `http://127.0.0.1:${peer}`,
      "initial-advertise-peer-urls": `http://127.0.0.1:${peer}`,
      "initial-cluster": `default=http://127.0.0.1:${peer}`,
    });
    start("kube-apiserver", {
      "etcd-servers": `http://127.0.0.1:${store}`,
      "bind-address": "127.0.0.1",
      "advertise-address": "127.0.0.1",
      "secure-port": port,
      "tls-cert-file": cert,
      "tls-private-key-file": key,
      "endpoint-reconciler-type": "none",
      "service-cluster-ip-range": "10.0.0.0/24",
      "authorization-mode": "RBAC",
      "token-auth-file": file("tokens", `${ADMIN_TOKEN},admin,admin,system:masters\n`),
      "authentication-token-webhook-config-file": file("authenticator", kubeconfig({ server: authenticator.url }, {})),
      "authentication-token-webhook-cache-ttl": "0s",
      "service-account-issuer": endpoint,
      "service-account-key-file": cert,
      "service-account-signing-key-file": key,
    });
    await until("/readyz");
    start("kube-controller-manager", {
      kubeconfig: file(
        "admin",
        kubeconfig({ server: endpoint, "certificate-authority": cert }, { token: ADMIN_TOKEN }),
      ),
      "secure-port": 0,
      "leader-elect": false,
      controllers: CONTROLLERS,
    });
    await until("/api/v1/namespaces/default/serviceaccounts/default");
  } catch (error) {
    await stop();
    throw error;
  }
  return { endpoint, authority: readFileSync(cert, "base64"), api, stop };
}

export type ControlPlane = Awaited<ReturnType<typeof startControlPlane>>;

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { literal } from "../../../lib/plan/value.js";
import { secret, text } from "../../runner/harness.js";
import { scriptedAws } from "../../steps/support/scripted-aws.js";
import { checkoutOf, runStep, STAGE, StepRun, startStep } from "../../steps/support/step-run.js";
import { temporaryFolder } from "../../support/folders.js";
import { pipelineFile, Sandbox } from "../../support/sandbox.js";
import { eventually } from "../support/eventually.js";
import { type ControlPlane, startControlPlane } from "./kubernetes/control-plane.js";
import { crashing, deployment, job, waiting } from "./kubernetes/objects.js";
import { healthy, Tenant, userOf } from "./kubernetes/tenant.js";
import { useTools } from "./tools.js";

let plane: ControlPlane;
beforeAll(async () => {
  plane = await startControlPlane(userOf);
});
afterAll(() => plane?.stop());

interface Setting {
  role?: string;
  rights?: "cluster" | "namespace" | "none";
  authenticationMode?: string;
}

async function setUp(
  type: string,
  { role = "Slipway.demo.beta", rights = "cluster", authenticationMode = "API" }: Setting = {},
) {
  const cluster = new Tenant(plane);
  onTestFinished(() => cluster.end());
  if (rights === "namespace") await cluster.createNamespace();
  if (rights === "none") cluster.isKnown = false;
  else await cluster.grant(rights);
  const identity = `<Arn>arn:aws:sts::${STAGE.accountId}:assumed-role/${role}/job</Arn>`;
  const aws = await scriptedAws(type, {
    "eks:DescribeCluster": {
      cluster: {
        endpoint: plane.endpoint,
        certificateAuthority: { data: plane.authority },
        accessConfig: { authenticationMode },
      },
    },
    "sts:GetCallerIdentity": `<GetCallerIdentityResponse><GetCallerIdentityResult>${identity}</GetCallerIdentityResult></GetCallerIdentityResponse>`,
    "eks:CreateAccessEntry": {},
    "eks:AssociateAccessPolicy": () => {
      cluster.isKnown = true;
      void sleep(1000).then(() => cluster.grant("cluster"));
      return {};
    },
  });
  onTestFinished(useTools(process.env.AWS_ENDPOINT_URL!));
  return { cluster, aws, where: { cluster_name: cluster.name, namespace: cluster.name } };
}

const hasPods = (cluster: Tenant) => eventually("a pod", async () => (await cluster.list("pods")).length > 0);

/** Waits until the deployment's controller gives this reason for its progress, or for the lack of it. */
const progressed = (cluster: Tenant, reason: "NewReplicaSetAvailable" | "ProgressDeadlineExceeded") =>
  eventually(reason, async () => {
    const { metadata, status } = await cluster.get("deployments", "shop");
    return (
      status.observedGeneration === metadata.generation && status.conditions?.some((one: any) => one.reason === reason)
    );
  });

describe("EKS:DEPLOY", () => {
  const TYPE = "DEVRAMPS:EKS:DEPLOY";
  const change = { deployment_name: "shop", image_url: "shop:2" };
  const create = (cluster: Tenant, object: object) => plane.api("POST", cluster.path("deployments"), object);

  it("applies a folder that holds its own namespace and kind, never rolls out the placeholder, and waits", async () => {
    const { cluster, aws, where } = await setUp(TYPE);
    const definition = {
      apiVersion: "apiextensions.k8s.io/v1",
      kind: "CustomResourceDefinition",
      metadata: { name: "tills.shop.example" },
      spec: {
        group: "shop.example",
        scope: "Namespaced",
        names: { plural: "tills", kind: "Till" },
        versions: [{ name: "v1", served: true, storage: true, schema: { openAPIV3Schema: { type: "object" } } }],
      },
    };
    const checkout = checkoutOf({
      "k8s/app/deployment.json": JSON.stringify(deployment("shop:placeholder"), null, 2),
      "k8s/app/till.yaml": "apiVersion: shop.example/v1\nkind: Till\nmetadata: { name: front }",
      "k8s/kinds.json": JSON.stringify(definition),
      "k8s/rest.yaml": `---\napiVersion: v1\nkind: Secret\nmetadata: { name: keys, namespace: default }\nstringData: { key: hunter2 }
---\n# Ours\napiVersion: v1\nkind: Namespace\nmetadata: { name: ${cluster.name} }`,
      "k8s/README.md": "Not a manifest",
    });
    const run = await startStep(TYPE, { ...where, manifest_path: "/k8s", image_url: "shop:2" }, { checkout });
    expect(run.result.status, run.log).toBe("polling");
    await hasPods(cluster);
    expect((await run.call("poll")).result.status).toBe("polling");
    expect(await plane.api("GET", "/api/v1/namespaces/default/secrets/keys")).toBeDefined();

    cluster.statusOf = healthy;
    await progressed(cluster, "NewReplicaSetAvailable");
    expect((await run.finish()).outputs).toEqual({ deployment_name: "shop", namespace: cluster.name });
    expect(await cluster.rollouts()).toEqual([["shop:2", "shop:2", "envoy:1"]]);
    expect(run.log).not.toMatch(/hunter2|k8s-aws-v1/);
    expect(aws.actions()).not.toContain("CreateAccessEntry");
  });

  it("runs from a laptop with --aws", async () => {
    const { cluster, where } = await setUp(TYPE, { rights: "namespace" });
    cluster.statusOf = healthy;
    const steps = [{ name: "Roll out", type: TYPE, params: { ...where, ...change, manifest_path: "/shop.json" } }];
    const laptop = new Sandbox({
      ".devramps/demo/pipeline.yaml": pipelineFile({ steps }),
      "shop.json": JSON.stringify(deployment("shop:placeholder"), null, 2),
    });
    laptop.env.AWS_SECRET_ACCESS_KEY = "secret-key";
    const { done, output } = laptop.start(["run", "--aws", "--skip-waits"]);
    expect((await done).code, output()).toBe(0);
    expect(await cluster.rollouts()).toEqual([["shop:2", "shop:2", "envoy:1"]]);
  });

  it("sets a running deployment's image with rights to its namespace alone, and says why its pods stick", async () => {
    const { cluster, aws, where } = await setUp(TYPE, { rights: "namespace" });
    const stuck = {
      initContainerStatuses: [crashing("migrate")],
      containerStatuses: [waiting("app", "PodInitializing")],
    };
    cluster.statusOf = (pod) => (pod.spec.containers[0].image === "shop:1" ? healthy(pod) : stuck);
    await create(cluster, deployment("shop:1", { progressDeadlineSeconds: 2 }));
    await progressed(cluster, "NewReplicaSetAvailable");
    const run = await startStep(TYPE, { ...where, ...change });
    await progressed(cluster, "ProgressDeadlineExceeded");
    expect((await run.finish()).error).toMatch(
      /exceeded its progress deadline\nDeployment shop: init container migrate: CrashLoopBackOff: exited with code 3 \(Error\)$/,
    );
    expect((await cluster.rollouts()).at(-1)).toEqual(["shop:2", "shop:2", "envoy:1"]);
    expect(new Set(aws.actions())).toEqual(new Set(["DescribeCluster"]));
  });

  it("says why no pod could be made", async () => {
    const { cluster, where } = await setUp(TYPE, { rights: "namespace" });
    await create(cluster, deployment("shop:1", { progressDeadlineSeconds: 1 }, { serviceAccountName: "absent" }));
    const run = await startStep(TYPE, { ...where, ...change });
    await progressed(cluster, "ProgressDeadlineExceeded");
    expect((await run.finish()).error).toMatch(/ReplicaFailure: .*serviceaccount "absent" not found/);
  });

  it("fails where the deployment became ready by being rolled back", async () => {
    const { cluster, where } = await setUp(TYPE, { rights: "namespace" });
    await create(cluster, deployment("shop:1"));
    const run = await startStep(TYPE, { ...where, ...change });
    await plane.api("PATCH", cluster.path("deployments", "shop"), deployment("shop:1"));
    cluster.statusOf = healthy;
    await progressed(cluster, "NewReplicaSetAvailable");
    expect((await run.finish()).error).toContain("was rolled back or replaced: it runs shop:1");
  });

  it("admits the stage's role to a cluster that does not know it, and waits until the rights apply", async () => {
    const { cluster, aws, where } = await setUp(TYPE, { rights: "none" });
    await cluster.createNamespace();
    await create(cluster, deployment("shop:1"));
    expect((await startStep(TYPE, { ...where, ...change })).result.status).toBe("polling");
    expect(aws.inputs("eks:CreateAccessEntry")).toMatchObject([
      { principalArn: `arn:aws:iam::${STAGE.accountId}:role/Slipway.demo.beta` },
    ]);
  });

  it.each<[Setting, RegExp]>([
    [{ role: "Developer" }, /does not know .*Developer/],
    [
      { authenticationMode: "CONFIG_MAP" },
      /role\/Slipway.demo.beta.*\n.*aws-auth.*authenticationMode=API_AND_CONFIG_MAP/,
    ],
  ])("creates no access entry with %j, and says what to do", async (setting, advice) => {
    const { aws, where } = await setUp(TYPE, { ...setting, rights: "none" });
    expect((await runStep(TYPE, { ...where, ...change })).error).toMatch(advice);
    expect(aws.actions()).not.toContain("CreateAccessEntry");
  });
});

describe("EKS:HELM", () => {
  const TYPE = "DEVRAMPS:EKS:HELM";
  const release = { release_name: "shop", chart: "/chart" };
  const chart = (...objects: object[]) =>
    checkoutOf({
      "chart/Chart.yaml":
        "apiVersion: v2\nname: shop\nversion: 1.0.0\ndependencies: [{ name: settings, version: 1.0.0, repository: 'file://../settings' }]",
      "chart/values.yaml": "tag: default",
      "chart/templates/objects.yaml": objects.map((object) => `---\n${JSON.stringify(object, null, 2)}\n`).join(""),
      "settings/Chart.yaml": "apiVersion: v2\nname: settings\nversion: 1.0.0",
      "settings/templates/map.yaml":
        "apiVersion: v1\nkind: ConfigMap\nmetadata: { name: settings }\ndata: { dsn: {{ .Values.dsn | quote }}, size: {{ .Values.size | quote }} }",
      "beta.yaml": "tag: from-file\nsettings: { size: large }",
    });
  const shop = deployment("shop:{{ .Values.tag }}");
  const releaseStatus = async (cluster: Tenant) =>
    (await cluster.get("secrets", "sh.helm.release.v1.shop.v1")).metadata.labels.status;

  it("installs with its values and dependencies, waits, and forgets values that the pipeline has removed", async () => {
    const { cluster, where } = await setUp(TYPE);
    const settings = { kind: "map", entries: { dsn: text("a,b=", secret("DB")) } };
    const values = { values_files: "/beta.yaml", values: { kind: "map", entries: { tag: literal("2"), settings } } };
    const options = { checkout: chart(shop), secrets: { DB: "hunter2-hunter2" } };
    const run = new StepRun(TYPE, { ...where, ...release, ...values }, options);
    const ended = run.finish();
    await hasPods(cluster);
    expect(run.result, run.log).toBeUndefined();
    expect((await cluster.get("configmaps", "settings")).data).toEqual({ dsn: "a,b=hunter2-hunter2", size: "large" });

    cluster.statusOf = healthy;
    expect((await ended).outputs).toEqual({ release_name: "shop", revision: 1, status: "deployed" });
    // As an autoscaler would, which makes the field another manager's.
    await plane.api("PATCH", cluster.path("deployments", "shop"), { spec: { replicas: 2 } });
    expect((await runStep(TYPE, { ...where, ...release }, options)).outputs.revision).toBe(2);
    expect((await cluster.rollouts()).map(([image]) => image)).toEqual(["shop:2", "shop:default"]);
  });

  it("waits for a job, with rights to its namespace alone, and fails with it", async () => {
    const { cluster, where } = await setUp(TYPE, { rights: "namespace" });
    const ended = runStep(TYPE, { ...where, ...release }, { checkout: chart(job("migrate")) });
    await hasPods(cluster);
    await sleep(2000);
    const { lastState, ...container } = crashing("migrate");
    cluster.statusOf = () => ({ phase: "Failed", containerStatuses: [{ ...container, state: lastState }] });
    expect((await ended).error).toContain("Job migrate: migrate: exited with code 3");
  });

  it("outlives its first token", async () => {
    const { cluster, where } = await setUp(TYPE);
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    onTestFinished(() => void vi.useRealTimers());
    // Credentials at the end of their life, so that Helm has to ask for a token again.
    let accessKeyId = "FIRST";
    const credentials = () => ({
      kind: "temporary" as const,
      credentials: {
        accessKeyId,
        secretAccessKey: "secret-key",
        sessionToken: "session-token",
        expiration: new Date().toISOString(),
      },
    });
    const workFolder = temporaryFolder();
    const ended = runStep(
      TYPE,
      { ...where, ...release },
      { checkout: chart(shop), credentials, machine: { workFolder } },
    );
    await hasPods(cluster);
    const tokenFile = readdirSync(workFolder, { recursive: true, encoding: "utf8" }).find((path) =>
      path.endsWith("kube-token"),
    );
    const offered = () => readFileSync(join(workFolder, tokenFile!), "utf8");
    const before = offered();

    accessKeyId = "SECOND";
    await vi.advanceTimersByTimeAsync(60_000);
    await eventually("the next token", () => offered() !== before);
    cluster.statusOf = healthy;
    expect((await ended).outputs.status).toBe("deployed");
    expect(Buffer.from(cluster.tokens.at(-1)!.split(".")[1]!, "base64url").toString()).toContain("Credential=SECOND");
  });

  it("fails with the reasons of the pods and of those never made, before the step's own time is up", async () => {
    const { cluster, where } = await setUp(TYPE);
    cluster.statusOf = () => ({ containerStatuses: [waiting("app", "ImagePullBackOff", "not found")] });
    const checkout = chart(shop, job("seed", { serviceAccountName: "absent" }));
    const run = await runStep(TYPE, { ...where, ...release }, { checkout, assignment: { secondsLeft: 25 } });
    expect(run.error).toContain("helm upgrade failed");
    expect(run.error).toContain("Deployment shop: app: ImagePullBackOff: not found");
    expect(run.error).toMatch(/Job seed: FailedCreate: .*"absent" not found/);
    expect(await releaseStatus(cluster)).toBe("failed");
  });

  it("leaves no pending release after a cancel", async () => {
    const { cluster, where } = await setUp(TYPE);
    const run = new StepRun(TYPE, { ...where, ...release }, { checkout: chart(shop) });
    const ended = run.finish();
    await hasPods(cluster);
    run.cancel();
    expect((await ended).result.status).toBe("cancelled");
    expect(await releaseStatus(cluster)).toBe("failed");
  });
});

import { image, pipeline, stage } from "../../control/support/pipelines.js";

export const REPOSITORY = "acme/shop";
export const SERVICES = Array.from({ length: 12 }, (_, index) => `service-${index + 1}`);
export const REGIONS = ["us-east-1", "eu-west-1", "ap-southeast-2"];

/** By job: what `slipway plan --cost` assumes too. */
export const MINUTES: Record<string, number> = { image: 4, "mirror-image": 0.25, infra: 2, migrate: 2, deploy: 3 };

const stages = [stage("staging"), ...REGIONS.map((region) => stage(region, { region, wave: "production" }))];
const step = (name: string, type: string, params: object) => ({ name, type: `SLIPWAY:${type}`, params });
const terraform = (slug: string) => step("infra", "TERRAFORM:SYNTHESIZE", { source: `/infrastructure/${slug}` });

/** A platform, and 12 services that depend on it. */
export function monorepo({ skipsUnchanged }: { skipsUnchanged: boolean }): Record<string, string> {
  const filesOf = (slug: string, body: object) => ({
    ...pipeline({ stages, ...(skipsUnchanged && { deploy_when_changed: [] }), ...body }, slug),
    [`infrastructure/${slug}/main.tf`]: `# ${slug}\n`,
  });
  const services = SERVICES.map((slug) => ({
    ...filesOf(slug, {
      depends_on: ["platform"],
      artifacts: image({
        rebuild_when_changed: [`/services/${slug}`],
        params: { dockerfile: `/services/${slug}/Dockerfile` },
      }),
      steps: [
        terraform(slug),
        step("migrate", "DATABASE:MIGRATE", { commands: "./migrate" }),
        step("deploy", "ECS:DEPLOY", {
          cluster_name: "shop",
          service_name: slug,
          image_url: "${{ stage.artifacts.image.image_url }}",
        }),
      ],
    }),
    [`services/${slug}/Dockerfile`]: "FROM scratch\n",
  }));
  return Object.assign(filesOf("platform", { steps: [terraform("platform")] }), ...services);
}

export function pushOf(sha: string) {
  const branch = { repository: REPOSITORY, branch: "main", defaultBranch: "main", forced: false };
  return { ...branch, delivery: sha, commit: { sha, message: "Change", author: "bench" }, pusher: "bench" };
}

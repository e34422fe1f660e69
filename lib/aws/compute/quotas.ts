import type { Architecture, HostSize, Placement } from "../../plan/plan.js";

/** A quota as Service Quotas lists it. */
export interface Quota {
  service: string;
  name: string;
  /** Where this is absent, the quota is found by its name. */
  code?: string;
}

export const FARGATE_QUOTA = {
  service: "fargate",
  name: "Fargate On-Demand vCPU resource count",
  code: "L-3032A538",
} satisfies Quota;

const BUILD_QUOTA_CODES: Record<Architecture, Partial<Record<HostSize, string>>> = {
  "linux/amd64": { small: "L-9D07B6EF", medium: "L-2DC20C30", large: "L-4DDC4A99" },
  "linux/arm64": { small: "L-5ED1D25B", large: "L-596BEAB4" },
};
const SIZE_NAMES: Record<HostSize, string> = { small: "Small", medium: "Medium", large: "Large" };

export type BuildMachine = Pick<Placement, "architecture" | "size">;

/** CodeBuild's name for a machine, such as `Linux/Medium`. */
export function buildEnvironment({ architecture, size }: BuildMachine): string {
  return `${architecture === "linux/arm64" ? "ARM" : "Linux"}/${SIZE_NAMES[size]}`;
}

export function buildQuota(machine: BuildMachine): Quota {
  const name = `Concurrently running builds for ${buildEnvironment(machine)} environment`;
  return { service: "codebuild", name, code: BUILD_QUOTA_CODES[machine.architecture][machine.size] };
}

export function howToRaise({ service, name, code }: Quota, value: number, region: string): string {
  if (code === undefined) return `ask for ${value} of "${name}" in the Service Quotas console of ${region}`;
  return `aws service-quotas request-service-quota-increase --service-code ${service} --quota-code ${code} --desired-value ${value} --region ${region}`;
}

import type { Reporter } from "../../report.js";
import { nearMiss, quote } from "../../wording.js";
import { nodeOf } from "../../yaml/conform.js";
import type { StageModel } from "../model.js";

/** A test compares this list with the AWS SDK's, which is too slow to load for it. */
export const REGIONS = `
  af-south-1 ap-east-1 ap-east-2 ap-northeast-1 ap-northeast-2 ap-northeast-3 ap-south-1 ap-south-2 ap-southeast-1
  ap-southeast-2 ap-southeast-3 ap-southeast-4 ap-southeast-5 ap-southeast-6 ap-southeast-7 ca-central-1 ca-west-1
  eu-central-1 eu-central-2 eu-north-1 eu-south-1 eu-south-2 eu-west-1 eu-west-2 eu-west-3 il-central-1 me-central-1
  me-south-1 me-west-1 mx-central-1 sa-east-1 sa-west-1 us-east-1 us-east-2 us-west-1 us-west-2
  cn-north-1 cn-northwest-1 eusc-de-east-1 us-gov-east-1 us-gov-west-1
  us-iso-east-1 us-iso-west-1 us-isob-east-1 us-isob-west-1 eu-isoe-west-1 us-isof-east-1 us-isof-south-1`
  .trim()
  .split(/\s+/);

/** Only a warning, because AWS opens regions after a version of Slipway is out. */
export function checkRegion({ draft }: StageModel, report: Reporter): void {
  const { region } = draft;
  if (region === undefined || REGIONS.includes(region)) return;
  const likely = nearMiss(region, REGIONS);
  report.warning(
    nodeOf(draft, "region"),
    "unknown-region",
    `Slipway knows no AWS region ${quote(region)}.${likely ? ` Did you mean ${quote(likely)}?` : ""}`,
  );
}

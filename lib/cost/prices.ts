/** List prices in US dollars, for us-east-1 and x86, with no free tier. docs/internals/performance.md lists them. */
export const Prices = {
  transition: 0.025 / 1000,
  codeBuildMinute: { small: 0.005, medium: 0.01, large: 0.02 },
  fargateCpuMinute: 0.04048 / 60,
  fargateGigabyteMinute: 0.004445 / 60,
  /** Our functions run on ARM. */
  lambdaGigabyteSecond: 0.0000133334,
  lambdaCall: 0.2 / 1e6,
  httpRequest: 1 / 1e6,
  dynamoRead: 0.125 / 1e6,
  dynamoWrite: 0.625 / 1e6,
  s3Write: 0.005 / 1000,
  kmsCall: 0.03 / 10_000,
  codePipelineActionMinute: 0.002,
  gitHubMinute: 0.006,
} as const;

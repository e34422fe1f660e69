import { Hono } from "hono";
import { expect, onTestFinished, test } from "vitest";
import { RELEASES } from "../../lib/runner/tools/releases.js";
import { onBareImage } from "../runner/tools/bare-image.js";
import { serveOnLoopback } from "../support/loopback-server.js";

const IDENTITY = `<GetCallerIdentityResponse><GetCallerIdentityResult><Account>111111111111</Account>
  </GetCallerIdentityResult></GetCallerIdentityResponse>`;

test("a script's first `aws` installs the pinned version 2 through a mirror, and signs a request", async () => {
  const addresses = Object.keys(RELEASES.aws!.files(process.arch === "arm64" ? "arm64" : "x64"));
  const server = await serveOnLoopback(
    new Hono()
      .post("/", (c) => (c.req.header("authorization")?.includes("/sts/") ? c.body(IDENTITY) : c.notFound()))
      .get("*", async (c) => {
        const upstream = await fetch(addresses.find((address) => new URL(address).pathname === c.req.path)!);
        return new Response(upstream.body, { status: upstream.status });
      }),
  );
  onTestFinished(server.close);
  const job = await onBareImage(
    `export PYTHONHOME=/nowhere AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=test AWS_EC2_METADATA_DISABLED=true
     aws --version
     aws sts get-caller-identity --endpoint-url ${server.url} --region us-east-1 --query Account --output text --no-cli-pager`,
    server.url,
  );
  expect(job.lines(), job.result.error).toEqual([
    expect.stringContaining(`aws-cli/${RELEASES.aws!.version} `),
    "111111111111",
  ]);
});

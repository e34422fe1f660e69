import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Hono } from "hono";
import { expect, onTestFinished, test } from "vitest";
import { RELEASES } from "../../lib/runner/tools/releases.js";
import { onBareImage } from "../runner/tools/bare-image.js";
import { temporaryFolder } from "../support/folders.js";
import { serveOnLoopback } from "../support/loopback-server.js";

const IDENTITY = `<GetCallerIdentityResponse><GetCallerIdentityResult><Account>111111111111</Account>
  </GetCallerIdentityResult></GetCallerIdentityResponse>`;

test("a script's first `aws` installs the pinned version from npm's registry, and signs a request", async () => {
  const cwd = temporaryFolder();
  const packed = execFileSync("npm", ["pack", "--silent", "@aws-cdk/asset-awscli-v1@2.2.297"], {
    cwd,
    encoding: "utf8",
  });
  const server = await serveOnLoopback(
    new Hono()
      .post("/", (c) => (c.req.header("authorization")?.includes("/sts/") ? c.body(IDENTITY) : c.notFound()))
      .get(`/npm/${RELEASES.aws!.file("x64").path}`, (c) => c.body(readFileSync(join(cwd, packed.trim())))),
  );
  onTestFinished(server.close);
  const job = await onBareImage(
    `export PYTHONHOME=/nowhere AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=test AWS_EC2_METADATA_DISABLED=true
     aws --version
     aws sts get-caller-identity --endpoint-url ${server.url} --region us-east-1 --query Account --output text --no-cli-pager --cli-binary-format raw-in-base64-out`,
    server.url,
    true,
    ["npm", "node", "python3"],
  );
  expect(job.lines(), job.result.error).toEqual([
    expect.stringContaining(`aws-cli/${RELEASES.aws!.version} `),
    "111111111111",
  ]);
});

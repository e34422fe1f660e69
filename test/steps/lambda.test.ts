import { describe, expect, it } from "vitest";
import { refusal, scriptedAws } from "./support/scripted-aws.js";
import { runStep, startStep } from "./support/step-run.js";

describe("LAMBDA:DEPLOY", () => {
  const TYPE = "DEVRAMPS:LAMBDA:DEPLOY";
  const ARN = "arn:aws:lambda:eu-west-1:200000000002:function:shop";
  const params = { function_name: "shop", s3_url: "s3://bundles/a/b c.zip", alias: "live" };
  const done = { FunctionArn: ARN, State: "Active", LastUpdateStatus: "Successful", CodeSha256: "new" };
  const updating = { ...done, LastUpdateStatus: "InProgress" };
  const busy = refusal("ResourceConflictException", "An update is in progress", 409);

  const before = { FunctionVersion: "7", RevisionId: "revision" };
  const after = { FunctionVersion: "8" };
  const provisioning = { ...after, RoutingConfig: { AdditionalVersionWeights: { 7: 1 } } };
  const denied = refusal("AccessDeniedException", "no", 403);

  const lambda = (polls: object[], rest = {}) =>
    scriptedAws(TYPE, {
      "lambda:UpdateFunctionCode": updating,
      "lambda:GetFunctionConfiguration": polls,
      "lambda:PublishVersion": { Version: "8" },
      "lambda:GetFunction": { Code: {} },
      "lambda:GetAlias": [before, after],
      "lambda:GetProvisionedConcurrencyConfig": refusal("ProvisionedConcurrencyConfigNotFoundException", "none", 404),
      "lambda:UpdateAlias": {},
      "lambda:CreateAlias": {},
      ...rest,
    });

  it("waits out another update, then its own, then the new version, and only then moves the alias", async () => {
    const aws = await lambda([updating, done, { ...done, State: "Pending" }, { ...done, FunctionArn: `${ARN}:8` }], {
      "lambda:UpdateFunctionCode": [busy, busy, updating],
    });
    const run = await runStep(TYPE, params);
    expect(run.outputs).toEqual({ function_arn: ARN, version: "8", code_sha256: "new" });
    const twice = ["GetFunctionConfiguration", "GetFunctionConfiguration"];
    expect(aws.actions().slice(5)).toEqual([
      "UpdateFunctionCode",
      ...twice,
      "PublishVersion",
      ...twice,
      "GetAlias",
      "UpdateAlias",
      "GetAlias",
      "GetProvisionedConcurrencyConfig",
    ]);
    expect(aws.inputs("lambda:UpdateFunctionCode")[2]).toEqual({ S3Bucket: "bundles", S3Key: "a/b c.zip" });
    expect(aws.inputs("lambda:PublishVersion")).toEqual([{ CodeSha256: "new" }]);
    expect(aws.inputs("lambda:UpdateAlias")).toEqual([{ FunctionVersion: "8", RevisionId: "revision" }]);
  });

  it.each([
    [
      [
        {
          ...done,
          LastUpdateStatus: "Failed",
          LastUpdateStatusReasonCode: "InvalidImage",
          LastUpdateStatusReason: "Bad type",
        },
      ],
      "InvalidImage: Bad type",
    ],
    [[{ ...done, CodeSha256: "someone else's" }], "another update has replaced its code"],
    [
      [done, { ...done, State: "Failed", StateReasonCode: "FunctionError", StateReason: "Init failed" }],
      "FunctionError: Init failed",
    ],
  ])("leaves the alias alone after a failure (%#)", async (polls, message) => {
    const aws = await lambda(polls);
    const { error } = await runStep(TYPE, params);
    expect(error).toContain(message);
    expect(error).toContain("The alias live was not moved");
    expect(aws.actions().join()).not.toContain("Alias");
  });

  it("tells a read that lags behind its update from a later update", async () => {
    const at = (second: number) => ({ LastModified: `2026-05-04T10:00:0${second}.000+0000` });
    const script = { "lambda:UpdateFunctionCode": { ...updating, ...at(5) } };
    await lambda(
      [
        { ...done, CodeSha256: "old", ...at(1) },
        { ...done, CodeSha256: "later", ...at(9) },
      ],
      script,
    );
    const run = await startStep(TYPE, params);
    expect(run.result.status).toBe("polling");
    expect((await run.finish()).error).toContain("another update has replaced its code");
  });

  it("gives the new version all of a weighted alias's calls", async () => {
    const alias = { FunctionVersion: "7", RoutingConfig: { AdditionalVersionWeights: { 6: 0.1 } } };
    const aws = await lambda([done], { "lambda:GetAlias": [alias, after] });
    expect((await runStep(TYPE, params)).log).toContain("from version 7 and 6 to 8");
    expect(aws.inputs("lambda:UpdateAlias")).toEqual([
      { FunctionVersion: "8", RoutingConfig: { AdditionalVersionWeights: {} } },
    ]);
  });

  it("waits while provisioned concurrency keeps the calls on the old version, past reads that lag", async () => {
    const aws = await lambda([done], {
      "lambda:GetAlias": [before, before, provisioning, provisioning, provisioning, after],
      "lambda:GetProvisionedConcurrencyConfig": ["FAILED", "IN_PROGRESS", "READY"].map((Status) => ({ Status })),
    });
    const run = await runStep(TYPE, params);
    expect(run.outputs.version).toBe("8");
    expect(run.log.match(/still sends calls to version 7/g)).toHaveLength(1);
    expect([aws.inputs("lambda:GetAlias").length, aws.inputs("lambda:UpdateAlias").length]).toEqual([6, 1]);
  });

  it.each([
    [provisioning, "version 8 failed: FUNCTION_ERROR_INIT_FAILURE\nThe alias live still sends calls to version 7"],
    [{ FunctionVersion: "9" }, "has been moved to version 9 meanwhile"],
  ])("fails where the calls never reach the new version (%#)", async (alias, message) => {
    await lambda([done], {
      "lambda:GetAlias": [before, alias],
      "lambda:GetProvisionedConcurrencyConfig": { Status: "FAILED", StatusReason: "FUNCTION_ERROR_INIT_FAILURE" },
    });
    expect((await runStep(TYPE, params)).error).toContain(message);
  });

  it("keeps the key that encrypts the zip", async () => {
    const aws = await lambda([done], { "lambda:GetFunction": { Code: { SourceKMSKeyArn: "key" } } });
    await runStep(TYPE, params);
    expect(aws.inputs("lambda:UpdateFunctionCode")).toMatchObject([{ SourceKMSKeyArn: "key" }]);
  });

  it("still deploys with a role from 0.1.0, and says what that risks", async () => {
    await lambda([done], { "lambda:GetFunction": denied, "lambda:GetProvisionedConcurrencyConfig": denied });
    const run = await runStep(TYPE, params);
    expect(run.outputs.version).toBe("8");
    expect(run.log).toContain("this update removes it. Run `slipway bootstrap` again");
  });

  it("creates a missing alias", async () => {
    const aws = await lambda([done], { "lambda:GetAlias": [refusal("ResourceNotFoundException", "none", 404), after] });
    await runStep(TYPE, params);
    expect(aws.inputs("lambda:CreateAlias")).toEqual([{ Name: "live", FunctionVersion: "8" }]);
  });

  it("publishes nothing unless asked", async () => {
    const aws = await lambda([done]);
    expect((await runStep(TYPE, { function_name: "shop", image_url: "repo:1" })).outputs.version).toBe("$LATEST");
    expect(aws.inputs("lambda:UpdateFunctionCode")).toEqual([{ ImageUri: "repo:1" }]);
    expect(aws.actions()).not.toContain("PublishVersion");
  });
});

describe("LAMBDA:INVOKE", () => {
  const TYPE = "DEVRAMPS:LAMBDA:INVOKE";
  const invoked = (reply: object | string) => scriptedAws(TYPE, { "lambda:InvokeFunction": reply });

  it.each([
    [undefined, {}, '{"rows":3}', { rows: 3 }],
    ['{"a":1}', { a: 1 }, "null", null],
    [{ list: [1, "b"] }, { list: [1, "b"] }, "plain", "plain"],
  ])("sends %j and reads the answer", async (payload, sent, body, response) => {
    const aws = await invoked(body);
    const run = await runStep(TYPE, { function_name: "smoke", ...(payload && { payload }) });
    expect(run.outputs).toEqual({ status_code: 200, response });
    expect(aws.calls[0]!.input).toEqual(sent);
  });

  it("succeeds without the response where that is too large for an output", async () => {
    await invoked({ report: "x".repeat(70_000) });
    const run = await runStep(TYPE, { function_name: "smoke" });
    expect(run.outputs).toEqual({ status_code: 200 });
    expect(run.log).toContain("over 64 KiB");
  });

  it("fails on a function error, though the status is 200", async () => {
    const headers = { "x-amz-function-error": "Unhandled", "x-amz-log-result": btoa("connecting to the database") };
    await invoked(Response.json({ errorType: "TypeError", errorMessage: "x is undefined" }, { headers }));
    const run = await runStep(TYPE, { function_name: "smoke" });
    expect(run.error).toContain("smoke failed: TypeError: x is undefined");
    expect(run.log).toContain("connecting to the database");
  });

  it("never calls twice where the first call may have run", async () => {
    const aws = await invoked(refusal("ServiceException", "lost", 500));
    expect((await runStep(TYPE, { function_name: "smoke" })).error).toContain("ServiceException: lost");
    expect(aws.calls).toHaveLength(1);
  });

  it("calls again where Lambda has turned the call away", async () => {
    await invoked([
      refusal("TooManyRequestsException", "Rate exceeded", 429),
      refusal("ResourceConflictException", "Pending", 409),
      refusal("SnapStartNotReadyException", "Initializing"),
      "1",
    ]);
    expect((await runStep(TYPE, { function_name: "smoke" })).outputs.response).toBe(1);
  });

  it("refuses text that is not JSON", async () => {
    const aws = await invoked("");
    expect((await runStep(TYPE, { function_name: "smoke", payload: "{a: 1}" })).error).toContain("not JSON");
    expect(aws.calls).toEqual([]);
  });
});

import * as z from "zod";
import { isJsonObject, type Json } from "../base/json.js";
import { StepOutputs } from "../sdk/outputs.js";
import { MAX_RESULT_BYTES } from "../step-kit/protocol.js";
import { type BuiltInOutput, defineStep, type StepContext } from "../step-kit/step.js";
import { connect, unless } from "./support/aws.js";
import { text } from "./support/fields.js";

const schema = z.object({
  function_name: text.describe("The function's name or ARN."),
  payload: z.unknown().optional().describe("The event: a map, a list or JSON text. By default `{}`."),
  qualifier: text.optional().describe("A version or alias."),
});

/** Errors after which the function has certainly not run. */
const TURNED_AWAY = [
  "TooManyRequestsException",
  "ResourceConflictException",
  "ResourceNotReadyException",
  "SnapStartNotReadyException",
  "ENINotReadyException",
  "CodeArtifactUserPendingException",
];

function parsed(json: string): Json | undefined {
  try {
    return JSON.parse(json) as Json;
  } catch {
    return undefined;
  }
}

function describeError(body: string): string {
  const error = parsed(body);
  if (!isJsonObject(error) || error.errorMessage === undefined) return body.slice(0, 1000);
  return [error.errorType, error.errorMessage].filter(Boolean).join(": ");
}

async function invoke(
  { function_name, qualifier, payload = {} }: z.output<typeof schema>,
  context: StepContext,
): Promise<BuiltInOutput<null>> {
  if (typeof payload === "string" && parsed(payload) === undefined) {
    return StepOutputs.failed("payload is text that is not JSON. Write it as a map, or put the text in double quotes.");
  }
  const { Lambda } = await import("@aws-sdk/client-lambda");
  // One attempt and no idle limit: to call again after a lost answer would run the function twice.
  const lambda = await connect(Lambda, context, "stage", {
    maxAttempts: 1,
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 0 },
  });
  const invocation = lambda.invoke(
    {
      FunctionName: function_name,
      Qualifier: qualifier,
      Payload: typeof payload === "string" ? payload : JSON.stringify(payload),
      LogType: "Tail",
    },
    { abortSignal: context.signal },
  );
  const answer = await unless(TURNED_AWAY, invocation);
  if (!answer) {
    context.log(`${function_name} is throttled or not active yet`);
    return StepOutputs.pollAgain(null, 5_000);
  }
  if (answer.LogResult) context.log(Buffer.from(answer.LogResult, "base64").toString().trimEnd());
  const body = answer.Payload?.transformToString() ?? "";
  if (answer.FunctionError) {
    return StepOutputs.failed(
      `${function_name} failed: ${describeError(body)}\nThe end of its log is in this job's log.`,
    );
  }
  const response = parsed(body);
  const outputs = { status_code: answer.StatusCode, response: response === undefined ? body : response };
  if (Buffer.byteLength(JSON.stringify(outputs)) <= MAX_RESULT_BYTES) return StepOutputs.success(outputs);
  // The function has done its work, so only a step that reads the response should fail.
  context.log(`The response is over ${MAX_RESULT_BYTES / 1024} KiB, so it is left out of the step's outputs`);
  return StepOutputs.success({ status_code: answer.StatusCode });
}

export const lambdaInvoke = defineStep({
  type: "DEVRAMPS:LAMBDA:INVOKE",
  role: "step",
  summary: "Calls a function and waits for its answer. An error in the function fails the step.",
  params: schema,
  outputs: {
    status_code: "The HTTP status of the call.",
    response: "What the function returned, parsed if it is JSON. Left out if it is over 64 KiB.",
  },
  iam: ["lambda:InvokeFunction"],
  compute: "light",
  needsAws: true,
  timeoutMinutes: 30,
  vendorParams: [],
  trigger: invoke,
  poll: invoke,
});

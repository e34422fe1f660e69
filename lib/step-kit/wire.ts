import * as z from "zod";
import type { Value } from "../plan/value.js";
import { type CallResult, MAX_FILE_BYTES, MAX_MESSAGE_LENGTH, type Pass } from "./protocol.js";

// The runner protocol as it travels over HTTP: each method is a POST to its name under the root.

export const RUNNER_ROOT = "/runner";

export const PROOF_HEADER = "x-slipway-proof";

export function passHeaders({ ticket, key }: Pass): Record<string, string> {
  return { "x-slipway-ticket": ticket, "x-slipway-key": key };
}

const word = z.string().min(1).max(2048);
const message = z.string().max(MAX_MESSAGE_LENGTH);
const count = z
  .string()
  .regex(/^\d{1,15}$/)
  .transform(Number);
const blobKey = word.regex(/^(?!.*(?:^|\/)\.\.?(?:\/|$))[\w.-]+(?:\/[\w.-]+)*$/);

const scope = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("global") }),
  z.object({ kind: z.literal("stage"), stage: word }),
  z.object({ kind: z.literal("project"), project: word }),
  z.object({ kind: z.literal("environment"), project: word, environment: word }),
]);

/** A runner may not return text parts, which a later script would run as code, or sealed values. */
const part = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal(["data", "sensitive"]), value: z.json() }),
  z.object({ kind: z.literal("secret"), ref: z.object({ scope, name: word }), source: z.string() }),
]);

const value: z.ZodType<Value> = z.lazy(() =>
  z.discriminatedUnion("kind", [
    z.object({ kind: z.literal("literal"), value: z.json() }),
    z.object({ kind: z.literal("template"), parts: z.array(part) }),
    z.object({ kind: z.literal("list"), items: z.array(value) }),
    z.object({ kind: z.literal("map"), entries: z.record(z.string(), value) }),
  ]),
);

const steps = z.array(
  z.object({
    name: z.string(),
    status: z.enum(["queued", "running", "succeeded", "failed", "skipped", "cancelled"]),
    attempts: z.int().min(0),
    exitCode: z.int().nullable(),
    startedAt: z.iso.datetime().optional(),
    endedAt: z.iso.datetime().optional(),
    error: message.optional(),
  }),
);

const storedFile = z.object({
  blob: blobKey,
  size: z.int().min(0).max(MAX_FILE_BYTES),
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
});

const finish: z.ZodType<CallResult> = z.discriminatedUnion("status", [
  z.object({
    status: z.literal(["succeeded", "failed", "cancelled"]),
    error: message.optional(),
    outputs: z.record(z.string(), value).optional(),
    steps: steps.optional(),
    artifact: storedFile.optional(),
  }),
  z.object({ status: z.literal("approval"), context: message, state: value.optional() }),
  z.object({ status: z.literal("polling"), state: value, delaySeconds: z.number().min(1) }),
]);

export const Requests = {
  pass: z.object({ ticket: word, key: word }),
  warn: z.object({ message: z.string() }),
  heartbeat: z.object({ steps: steps.optional() }),
  appendLog: z.object({ sequence: count }),
  credentials: z.object({ role: z.enum(["stage", "home", "import"]) }),
  blob: z.object({ key: blobKey, mode: z.enum(["read", "write"]) }),
  upload: z.object({ size: count }),
  finish,
};

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { repositoryPath } from "./assembly.js";
import type { AwsCall } from "./aws-calls.js";
import type { Installation } from "./installation.js";
import { storedBlobs, storedItems } from "./stored.js";

export const RECORDINGS = repositoryPath("test/aws/recordings");

/** What a function was sent, and the part of its answer that the sender relies on. */
export type Delivery =
  | { to: "orchestrator"; payload: any; result: object }
  | { to: "broker"; path: string; headers: Record<string, string>; body: string; answer: string[] }
  /** Someone approves what is pending. */
  | { to: "api" };

/** One version's run, cut at a moment when a runner has been asked for and has not yet started. */
export interface Recording {
  run: string;
  /** The state at the cut. Blobs are in base64. */
  items: unknown[];
  blobs: Record<string, string>;
  checkRuns: unknown[];
  /** All that followed, in order. */
  deliveries: Delivery[];
  /** By task token: what the machines were answered. */
  answers: Record<string, object>;
  /** Messages that may wait in a queue while the functions are replaced. */
  queued: { synthesis: any[]; notifier: any[]; step: any[] };
  /** The status of each job at the end. */
  jobs: Record<string, string>;
}

/** Every path in a JSON value with the type there, and none of the values. */
export function shapeOf(value: unknown, path = ""): string[] {
  if (value === null || typeof value !== "object") return [`${path}: ${value === null ? "null" : typeof value}`];
  return Object.entries(value).flatMap(([key, inner]) => shapeOf(inner, `${path}/${key}`));
}

export function tokenAnswers(calls: AwsCall[]): Recording["answers"] {
  const answers = calls.filter(({ action }) => action === "states:SendTaskSuccess");
  return Object.fromEntries(answers.map(({ input }) => [input.taskToken, JSON.parse(input.output)]));
}

type Timed = [at: number, Delivery];

/** Gives a function that lists the orchestrator's calls from now on. */
export async function tapOrchestrator(slipway: Installation): Promise<() => Timed[]> {
  const TAP_FILE = join(slipway.folder, "orchestrator.jsonl");
  const name = '"AWS_SDK_UA_APP_ID":"slipway-orchestrator"';
  const variables = { TAP_FILE, NODE_OPTIONS: `--require=${repositoryPath("test/aws/support/tap.cjs")}` };
  await slipway.deploy({ [name]: `${name},${JSON.stringify(variables).slice(1, -1)}` });
  return () =>
    readFileSync(TAP_FILE, "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))
      .map(({ at, payload, result }) => [at, { to: "orchestrator", payload, result }]);
}

function requestsOf({ requests }: Installation): Timed[] {
  return requests.flatMap(({ at, method, path, headers, body, reply }): Timed[] => {
    if (path.endsWith("/approve")) return [[at, { to: "api" }]];
    if (method !== "POST" || !path.startsWith("/runner/") || reply.status !== 200) return [];
    const kept: any = Object.fromEntries(Object.entries(headers).filter(([name]) => /^x-slipway|-type$/.test(name)));
    const answer = shapeOf(JSON.parse(reply.body.toString()));
    return [[at, { to: "broker", path, headers: kept, body: body.toString(), answer }]];
  });
}

/** Keeps the state as it is now. The function that it gives saves the recording, once the run has ended. */
export async function startRecording(slipway: Installation) {
  const orchestratorCalls = await tapOrchestrator(slipway);
  const cut = Date.now();
  const earlierCalls = slipway.calls.length;
  const items = (await storedItems(slipway)).filter(({ pk }) => !/token|user/.test(pk.S));
  const blobs = Object.entries(await storedBlobs(slipway)).map(([key, content]) => [key, content.toString("base64")]);
  const checkRuns = structuredClone(slipway.github.checkRuns);

  return async (run: { id: string; jobs: { id: string; status: string }[] }) => {
    const sentBy = (test: (who: string) => boolean) =>
      slipway.calls
        .filter(({ action, who }) => action === "sqs:SendMessage" && test(who))
        .map(({ input }) => JSON.parse(input.MessageBody));
    const recording: Recording = {
      run: run.id,
      items,
      blobs: Object.fromEntries(blobs),
      checkRuns,
      deliveries: [...orchestratorCalls(), ...requestsOf(slipway)]
        .filter(([at]) => at > cut)
        .sort(([a], [b]) => a - b)
        .map(([, delivery]) => delivery),
      answers: tokenAnswers(slipway.calls.slice(earlierCalls)),
      queued: {
        synthesis: sentBy((who) => who === "slipway-webhook").slice(0, 1),
        notifier: sentBy((who) => who !== "slipway-webhook"),
        step: slipway.calls.filter(({ path }) => path.endsWith("/slipway-step/invocations")).map(({ input }) => input),
      },
      jobs: Object.fromEntries(run.jobs.map(({ id, status }) => [id, status])),
    };
    const { version } = JSON.parse(readFileSync(repositoryPath("package.json"), "utf8"));
    mkdirSync(RECORDINGS, { recursive: true });
    const text = JSON.stringify(recording, null, 2).replaceAll(recording.queued.synthesis[0].pusher, "tester");
    writeFileSync(join(RECORDINGS, `${version}.json`), `${text}\n`);
  };
}

import * as z from "zod";
import { Forbidden, Refused, UserError } from "../../base/errors.js";
import { parseJson } from "../../base/json.js";
import type { BlobAccess, Pass, RunnerService } from "../../step-kit/protocol.js";
import { PROOF_HEADER, passHeaders, RUNNER_ROOT } from "../../step-kit/wire.js";
import { type Patience, readText, send, throughOutages } from "./http.js";

const Refusal = z.object({ error: z.object({ code: z.string(), message: z.string() }) });

export interface ServiceOptions extends Patience {
  /** Makes a claim's proof. It is called for each attempt, because a proof expires. */
  prove?(pass: Pass): Promise<string>;
}

/** A client for the control plane at `url`. Every method is safe to repeat, so calls are retried through an outage. */
export function httpRunnerService(url: string, { prove, ...patience }: ServiceOptions = {}): RunnerService {
  const base = url.replace(/\/+$/, "");

  async function attempt<T>(path: string, pass: Pass, content: object | Uint8Array = {}): Promise<T> {
    const isBytes = content instanceof Uint8Array;
    const body = isBytes ? content : Buffer.from(JSON.stringify(content));
    const proof = path === "claim" && prove && { [PROOF_HEADER]: await prove(pass) };
    const headers = {
      ...passHeaders(pass),
      ...proof,
      "content-type": `application/${isBytes ? "octet-stream" : "json"}`,
    };
    const response = await send(`${base}${RUNNER_ROOT}/${path}`, { method: "POST", headers, body });
    const answer = parseJson(await readText(response));
    if (response.statusCode === 200 && answer !== undefined) return answer as T;
    // Only a refusal from the control plane itself kills a job. A proxy's 403 does not.
    const refusal = Refusal.safeParse(answer).data?.error;
    if (refusal?.code === "forbidden") throw new Forbidden(refusal.message);
    if (refusal) throw refusal.code === "refused" ? new Refused(refusal.message) : new UserError(refusal.message);
    throw new UserError(`${base} answered ${response.statusCode}, and not as Slipway does. Is it the right address?`);
  }

  const call = <T>(path: string, pass: Pass, content?: object): Promise<T> =>
    throughOutages(() => attempt<T>(path, pass, content), patience);

  return {
    claim: (pass) => call("claim", pass),
    // Not retried: the next heartbeat follows soon, with newer state.
    heartbeat: (pass, steps) => attempt("heartbeat", pass, { steps }),
    beginChange: (pass) => call("beginChange", pass),
    appendLog: (pass, sequence, chunk) => call(`appendLog?sequence=${sequence}`, pass, chunk),
    secrets: (pass) => call("secrets", pass),
    credentials: (pass, role) => call("credentials", pass, { role }),
    checkout: (pass) => call("checkout", pass),
    warn: (pass, message) => call("warn", pass, { message }),
    finish: (pass, result) => call("finish", pass, result),
    next: (pass) => call("next", pass),
    async blob(pass, key, mode) {
      const access = await call<BlobAccess>("blob", pass, { key, mode });
      if (access.kind !== "url") throw new UserError(`${base} named a file on this machine as a blob`);
      return access.url.startsWith("/") ? { ...access, url: base + access.url } : access;
    },
  };
}

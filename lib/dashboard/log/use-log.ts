import { useEffect, useMemo, useState } from "preact/hooks";
import { type ApiError, asApiError, read } from "../core/api.js";
import { LogLines } from "./log-lines.js";

export interface Log {
  lines: LogLines;
  /** Whether everything that the job has written so far is loaded. */
  caughtUp: boolean;
  complete: boolean;
  error?: ApiError;
}

const POLL_MS = 700;
const RETRY_MS = 3000;

/** Follows a job's log until it is complete. */
export function useLog(run: string, job: string): Log {
  const lines = useMemo(() => new LogLines(), [run, job]);
  const [log, setLog] = useState<Log>();

  useEffect(() => {
    let stopped = false;
    let after: string | undefined;
    async function next(): Promise<void> {
      if (stopped) return;
      if (document.hidden) return document.addEventListener("visibilitychange", next, { once: true });
      try {
        const { text, cursor, more, complete } = await read("readLog", { run, job, after });
        if (stopped) return;
        after = cursor;
        lines.append(text);
        setLog({ lines, caughtUp: !more, complete });
        if (!complete) setTimeout(next, more ? 0 : POLL_MS);
      } catch (error) {
        if (stopped) return;
        setLog({ lines, caughtUp: false, complete: false, error: asApiError(error) });
        setTimeout(next, RETRY_MS);
      }
    }
    void next();
    return () => {
      stopped = true;
    };
  }, [lines]);

  return log?.lines === lines ? log : { lines, caughtUp: false, complete: false };
}

/** Downloads logs as they were printed. With several jobs, each log gets a heading. */
export async function downloadLogs(run: string, jobs: { id: string; name: string }[], fileName: string): Promise<void> {
  const parts: Blob[] = [];
  for (const { id, name } of jobs) {
    if (jobs.length > 1) parts.push(new Blob([`===== ${name} =====\n`]));
    let after: string | undefined;
    for (let more = true; more; ) {
      const page = await read("readLog", { run, job: id, after });
      parts.push(new Blob([page.text]));
      ({ cursor: after, more } = page);
    }
  }
  const href = URL.createObjectURL(new Blob(parts, { type: "text/plain" }));
  Object.assign(document.createElement("a"), { href, download: `${fileName}.log` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

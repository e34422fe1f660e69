import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { duration, relativeTime } from "../core/format.js";

const FULL = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "long" });
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });

/** Returns the current time, and renders again at `interval` if that is set. */
export function useNow(interval: number | undefined): number {
  const [, setTick] = useState(0);
  useEffect(() => {
    if (interval === undefined) return undefined;
    const timer = setInterval(() => setTick(Date.now()), interval);
    return () => clearInterval(timer);
  }, [interval]);
  return Date.now();
}

/** Shows a relative time such as `3m ago` by default. The `clock` form adds the date unless it is today. */
export function Time({ iso, as }: { iso: string; as?: "full" | "clock" }): VNode {
  const now = useNow(as ? undefined : 10_000);
  const date = new Date(iso);
  const full = FULL.format(date);
  const isClock = as === "clock" && date.toDateString() === new Date(now).toDateString();
  return (
    <time dateTime={iso} title={full}>
      {isClock ? CLOCK.format(date) : as ? full : relativeTime(date.getTime(), now)}
    </time>
  );
}

/** Shows the time from `from` to `to`, and keeps counting while `to` is unset. */
export function Elapsed({ from, to }: { from?: string | null; to?: string | null }): VNode | null {
  const now = useNow(from && !to ? 1000 : undefined);
  if (!from) return null;
  const length = (to ? Date.parse(to) : now) - Date.parse(from);
  return <span class="elapsed">{duration(to ? length : length - (length % 1000))}</span>;
}

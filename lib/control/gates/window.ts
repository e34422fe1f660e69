import { DateTime } from "luxon";
import { DAY, MINUTE } from "../../base/time.js";
import type { TimeWindow } from "../../plan/plan.js";

/** When the window next opens, or undefined while it is open. On an excepted date it is closed from midnight to midnight. */
export function nextOpening(window: TimeWindow, now: number): number | undefined {
  const zone = window.timezone;
  for (let from = now; ; ) {
    const opening = nextWeeklyOpening(window, from) ?? from;
    const date = DateTime.fromMillis(opening, { zone }).toISODate() ?? "";
    const closed = window.except?.find(([first, last]) => first <= date && date <= last);
    if (closed === undefined) return opening === now ? undefined : opening;
    const midnight = DateTime.fromISO(closed[1], { zone }).plus({ days: 1 }).startOf("day").toMillis();
    // Where clocks go back over midnight, the date comes round once more.
    from = midnight > opening ? midnight : opening + MINUTE;
  }
}

/** Leaves out `except`. The window is open whenever its zone's clocks show a time in it. */
function nextWeeklyOpening(window: TimeWindow, now: number): number | undefined {
  const offsetAt = (time: number): number => DateTime.fromMillis(time, { zone: window.timezone }).offset * MINUTE;
  for (let from = now; ; ) {
    const offset = offsetAt(from);
    const opening = firstOpenTime(window, from + offset) - offset;
    // Clocks that change on the way may skip the opening, or come back into the window, so look again from the change.
    const change = firstChange(offsetAt, from, opening);
    if (change === undefined) return opening === now ? undefined : opening;
    from = change;
  }
}

/** The first time in the window from `clock` on. Both are what the zone's clocks show, counted as if that were UTC. */
function firstOpenTime(window: TimeWindow, clock: number): number {
  const today = Math.floor(clock / DAY) * DAY;
  // Start from yesterday, whose window may run past midnight.
  for (let day = today - DAY; day <= today + 7 * DAY; day += DAY) {
    if (!window.days.includes(new Date(day).getUTCDay() || 7)) continue;
    const closes = (window.to > window.from ? day : day + DAY) + window.to * MINUTE;
    if (clock < closes) return Math.max(clock, day + window.from * MINUTE);
  }
  throw new Error("A time window has no day on which it opens");
}

function firstChange(offsetAt: (time: number) => number, from: number, to: number): number | undefined {
  const offset = offsetAt(from);
  if (offsetAt(to) === offset) return undefined;
  let [before, after] = [from, to];
  while (after - before > 1) {
    const middle = Math.floor((before + after) / 2);
    if (offsetAt(middle) === offset) before = middle;
    else after = middle;
  }
  return after;
}

export function windowReason(window: TimeWindow, opening: number): string {
  const format = new Intl.DateTimeFormat("en-GB", {
    timeZone: window.timezone,
    weekday: "short",
    day: "numeric",
    month: "short",
    hour: "2-digit",
    minute: "2-digit",
  });
  // An abbreviation would hide whose clocks these are.
  const zone = window.timezone.includes("/") ? window.timezone : format.resolvedOptions().timeZone;
  return `Outside the deployment window, which opens ${format.format(opening)} (${zone})`;
}

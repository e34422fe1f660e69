import { DateTime } from "luxon";
import type { TimeWindow } from "../../plan/plan.js";

const MINUTES_PER_DAY = 24 * 60;

/** When the window next opens, or undefined while it is open. */
export function nextOpening(window: TimeWindow, now: number): number | undefined {
  const today = DateTime.fromMillis(now, { zone: window.timezone }).startOf("day");
  // Set by the wall clock, not added as a duration: the days of a clock change are 23 and 25 hours long.
  const timeOn = (days: number, minutes: number): number =>
    today
      .plus({ days: days + Math.floor(minutes / MINUTES_PER_DAY) })
      .set({ hour: Math.floor(minutes / 60) % 24, minute: minutes % 60 })
      .toMillis();

  // Start from yesterday, whose window may run past midnight.
  for (let days = -1; days <= 7; days++) {
    if (!window.days.includes(today.plus({ days }).weekday)) continue;
    const opens = timeOn(days, window.from);
    if (now < opens) return opens;
    if (now < timeOn(window.to > window.from ? days : days + 1, window.to)) return undefined;
  }
  throw new Error("A time window has no day on which it opens");
}

export function windowReason(window: TimeWindow, opening: number): string {
  const local = new Intl.DateTimeFormat("en-GB", {
    timeZone: window.timezone,
    weekday: "short",
    day: "numeric",
    month: "short",
    hour: "2-digit",
    minute: "2-digit",
  }).format(opening);
  return `Outside the deployment window, which opens ${local} (${window.timezone})`;
}

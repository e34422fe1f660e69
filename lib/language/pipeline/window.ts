import * as z from "zod";
import type { TimeWindow } from "../../plan/plan.js";
import type { Reporter } from "../report.js";
import { quote } from "../wording.js";
import { type Draft, nodeOf } from "../yaml/conform.js";
import { optional, required } from "../yaml/fields.js";

const DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const PACIFIC = { timezone: "America/Los_Angeles", days: [1, 2, 3, 4, 5] };
const PRESETS: Record<string, TimeWindow> = {
  PACIFIC_WORKING_HOURS: { ...PACIFIC, from: 9 * 60, to: 17 * 60 },
  PACIFIC_WORKING_HOURS_REDUCED: { ...PACIFIC, from: 10 * 60, to: 16 * 60 },
};

function isTimezone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat("en-US", { timeZone }));
  } catch {
    return false;
  }
}

/** 1 for Monday up to 7 for Sunday, or 0 if the word is not a day. */
function dayNumber(word: string): number {
  if (/^[1-7]$/.test(word)) return Number(word);
  return word.length < 3 ? 0 : DAYS.findIndex((day) => day.startsWith(word)) + 1;
}

/** One day, or a range such as `mon-fri`. */
function daysOf(text: string): number[] {
  const [first = 0, last = first, extra] = text
    .toLowerCase()
    .split("-")
    .map((word) => dayNumber(word.trim()));
  if (!first || !last || extra !== undefined) return [];
  return Array.from({ length: ((last - first + 7) % 7) + 1 }, (_day, index) => ((first - 1 + index) % 7) + 1);
}

function minutesOf(time = "0:00"): number {
  const [hours = 0, minutes = 0] = time.split(":").map(Number);
  return hours * 60 + minutes;
}

const day = z
  .string()
  .check(z.refine((text) => daysOf(text).length > 0, "a day such as mon, or a range such as mon-fri"));

function isDate(text: string): boolean {
  const time = /^\d{4}-\d\d-\d\d$/.test(text) ? Date.parse(text) : Number.NaN;
  return !Number.isNaN(time) && new Date(time).toISOString().startsWith(text);
}

/** The first and last day of one date, or of a range such as `2026-12-24..2027-01-01`. */
function spanOf(text: string): [string, string] | undefined {
  const [first = "", last = first, extra] = text.split(/\.\.|\/| to | - /).map((date) => date.trim());
  return isDate(first) && isDate(last) && first <= last && extra === undefined ? [first, last] : undefined;
}

const dates = z
  .string()
  .check(
    z.refine(
      (text) => spanOf(text) !== undefined,
      "a date such as 2026-12-24, or a range such as 2026-12-24..2027-01-01",
    ),
  );

export const windowSchema = z.union([
  z.enum(["NONE", "PACIFIC_WORKING_HOURS", "PACIFIC_WORKING_HOURS_REDUCED"]),
  z.object({
    timezone: required(
      z.string().check(z.refine(isTimezone, "a time zone such as Europe/Berlin")),
      "An IANA time zone.",
    ),
    days: optional(
      z.array(day).check(z.minLength(1)),
      "The days on which the window opens, such as mon-thu. By default all.",
    ),
    from: required(
      z.string().check(z.regex(/^([01]?\d|2[0-3]):[0-5]\d$/, "a time such as 09:00")),
      "When the window opens.",
    ),
    to: required(
      z.string().check(z.regex(/^(([01]?\d|2[0-3]):[0-5]\d|24:00)$/, "a time such as 17:00")),
      "When it closes: on the next day, unless this is later than from.",
    ),
    except: optional(z.array(dates), "Dates, or ranges of dates, on which it stays closed."),
  }),
]);

export function warnOfAbbreviation(written: Draft<z.output<typeof windowSchema>> | undefined, report: Reporter): void {
  if (typeof written !== "object" || !written.timezone || !/^(?!UTC|GMT)[a-z]{3}$/i.test(written.timezone)) return;
  const { timeZone } = new Intl.DateTimeFormat("en-US", { timeZone: written.timezone }).resolvedOptions();
  report.warning(
    nodeOf(written, "timezone"),
    "ambiguous-zone",
    `The abbreviation ${quote(written.timezone)} is read as ${timeZone}, which may not have the clocks that you mean. Name a city's zone, such as Europe/London.`,
  );
}

/** Undefined where the stage may always start. */
export function timeWindow(written: Draft<z.output<typeof windowSchema>> | undefined): TimeWindow | undefined {
  if (typeof written !== "object") return written && PRESETS[written];
  const { timezone = "UTC", days = ["mon-sun"], from, to } = written;
  const except = written.except?.map(spanOf).filter((span) => span !== undefined) ?? [];
  return {
    timezone,
    days: [...new Set(days.flatMap(daysOf))].sort(),
    from: minutesOf(from),
    to: minutesOf(to) % (24 * 60),
    ...(except.length > 0 && { except }),
  };
}

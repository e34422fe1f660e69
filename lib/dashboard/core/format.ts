const UNITS = [
  ["d", 86_400],
  ["h", 3600],
  ["m", 60],
  ["s", 1],
] as const;

/** Formats a duration in its two largest units, as in `3m 12s`. */
export function duration(milliseconds: number): string {
  const seconds = Math.max(0, milliseconds) / 1000;
  if (seconds > 0 && seconds < 1) return `${Math.floor(milliseconds)}ms`;
  if (seconds < 10) return `${Math.floor(seconds * 10) / 10}s`;
  const first = UNITS.findIndex(([, size]) => seconds >= size);
  let left = seconds;
  const parts = UNITS.slice(first, first + 2).map(([unit, size]) => {
    const count = Math.floor(left / size);
    left -= count * size;
    return count > 0 ? `${count}${unit}` : "";
  });
  return parts.join(" ").trim();
}

/** The clock skew to tolerate, so that a recent server time is not shown as being in the future. */
const SKEW_MS = 3000;

export function relativeTime(time: number, now: number): string {
  if (Math.abs(now - time) < 60_000) return time > now + SKEW_MS ? "in under a minute" : "just now";
  const [rough] = duration(Math.abs(now - time)).split(" ");
  return time > now ? `in ${rough}` : `${rough} ago`;
}

export function fileSize(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB"][power]}`;
}

export function count(number: number, noun: string): string {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/** Turns `pending_approval` into `Pending approval`. */
export function sentence(word: string): string {
  return capitalised(word.replace(/[_-]/g, " "));
}

export const capitalised = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

/** A run's name, with its revision if it has one. */
export function runName(run: { name: string; revision: number | null }): string {
  return run.revision === null ? run.name : `${run.name} #${run.revision}`;
}

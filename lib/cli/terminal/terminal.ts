import type { RunStatus } from "../../control/model/views.js";
import type { Io } from "./cli.js";

export function wantsColour({ env }: Pick<Io, "env">, stream: Io["stdout"]): boolean {
  return (
    !env.NO_COLOR && (stream.isTTY === true ? env.TERM !== "dumb" : Boolean(env.FORCE_COLOR) && env.FORCE_COLOR !== "0")
  );
}

const LOOKS: Record<RunStatus, [symbol: string, colour: number]> = {
  queued: ["·", 2],
  running: ["▶", 36],
  waiting: ["◆", 33],
  succeeded: ["✓", 32],
  failed: ["✗", 31],
  skipped: ["–", 2],
  cancelled: ["■", 35],
  superseded: ["↷", 2],
};

/** A status's symbol and, after it, any text, in the status's colour. */
export function marked(status: RunStatus, colour: boolean, text = ""): string {
  const [symbol, code] = LOOKS[status];
  const plain = `${symbol} ${text}`.trimEnd();
  return colour ? `\x1b[${code}m${plain}\x1b[0m` : plain;
}

/** The time from `start` to `end`, or to now. */
export function elapsed(start: string | null | undefined, end?: string | null): string {
  if (!start) return "";
  const seconds = Math.max((end ? Date.parse(end) : Date.now()) - Date.parse(start), 0) / 1000;
  const [whole, minutes, hours] = [Math.floor(seconds), Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (seconds < 10) return `${seconds.toFixed(1)}s`;
  if (minutes === 0) return `${whole}s`;
  if (hours === 0) return `${minutes}m ${whole % 60}s`;
  return hours < 48 ? `${hours}h ${minutes % 60}m` : `${Math.floor(hours / 24)}d`;
}

export type Style = Record<"bold" | "dim" | "error" | "warning" | "note", (text: string) => string>;

export function styles(colour: boolean): Style {
  const paint = (code: string) => (text: string) => (colour && text ? `\x1b[${code}m${text}\x1b[0m` : text);
  return { bold: paint("1"), dim: paint("2"), error: paint("1;31"), warning: paint("1;33"), note: paint("1;36") };
}

/** Replaces control characters, one for one, so that untrusted text cannot control the terminal. */
export function printable(text: string): string {
  return text.replace(/\s/g, " ").replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, "\uFFFD");
}

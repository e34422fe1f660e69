export type Style = Record<"bold" | "dim" | "error" | "warning", (text: string) => string>;

export function styles(colour: boolean): Style {
  const paint = (code: string) => (text: string) => (colour && text ? `\x1b[${code}m${text}\x1b[0m` : text);
  return { bold: paint("1"), dim: paint("2"), error: paint("1;31"), warning: paint("1;33") };
}

/** Keeps a file's text from steering the terminal. Each character stays one character. */
export function printable(text: string): string {
  return text.replace(/\s/g, " ").replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, "\uFFFD");
}

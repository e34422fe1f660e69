import { stripVTControlCharacters } from "node:util";

const widthOf = (cell: string) => stripVTControlCharacters(cell).length;

/** Lines up cells in columns. Colour codes take no room. */
export function table(headings: string[], rows: string[][]): string {
  const lines = [headings, ...rows];
  const widths = headings.map((_heading, column) => Math.max(...lines.map((line) => widthOf(line[column] ?? ""))));
  const pad = (cell: string, column: number) => cell + " ".repeat((widths[column] ?? 0) - widthOf(cell));
  return lines.map((line) => line.map(pad).join("  ").trimEnd()).join("\n");
}

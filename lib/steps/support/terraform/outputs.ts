import * as z from "zod";
import { MAX_RESULT_BYTES } from "../../../step-kit/protocol.js";

const printedOutputs = z.record(z.string(), z.object({ sensitive: z.boolean(), value: z.unknown() }));

export type Outputs = z.output<typeof printedOutputs>;

const TEXT_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Terraform's numbers have 512 bits. As in a pipeline file, one that JavaScript would print differently stays text. */
function quoteInexactNumbers(json: string): string {
  return json.replace(TEXT_OR_NUMBER, (token) =>
    token.startsWith('"') || String(Number(token)) === token ? token : `"${token}"`,
  );
}

/** Reads what `output -json` printed. That leaves out each `declared` output whose value is null. */
export function readOutputs(printed: string, declared: string[]): Outputs {
  const nulls = Object.fromEntries(declared.map((name) => [name, { sensitive: false, value: null }]));
  return { ...nulls, ...printedOutputs.parse(JSON.parse(quoteInexactNumbers(printed))) };
}

/** The names of the outputs that a job's result has no room for. Those in `read` get room first, then the smallest. */
export function outputsBeyondLimit(outputs: Outputs, read: string[]): string[] {
  const sized = Object.entries(outputs).map(([name, { value }]) => ({
    name,
    isRead: read.includes(name),
    bytes: Buffer.byteLength(JSON.stringify({ [name]: value })),
  }));
  const beyond: string[] = [];
  let room = MAX_RESULT_BYTES;
  for (const { name, bytes } of sized.sort((a, b) => Number(b.isRead) - Number(a.isRead) || a.bytes - b.bytes)) {
    if (bytes > room) beyond.push(name);
    else room -= bytes;
  }
  return beyond;
}

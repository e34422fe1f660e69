import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { Invalid } from "../../base/errors.js";
import type { Io } from "./cli.js";

/** One line for each label: asked for without echo in a terminal, and otherwise read from standard input. */
export async function readHiddenLines({ stdin, stderr }: Io, labels: string[]): Promise<string[]> {
  const terminal = stdin.isTTY === true;
  const unseen = new Writable({ write: (_chunk, _encoding, done) => done() });
  const reader = createInterface({ input: stdin, output: unseen, terminal, historySize: 0 });
  const lines = reader[Symbol.asyncIterator]();
  try {
    const answers: string[] = [];
    for (const label of labels) {
      if (terminal) stderr.write(`${label}: `);
      const line = await lines.next();
      if (terminal) stderr.write("\n");
      if (line.done || line.value.trim() === "") {
        throw new Invalid(
          `${label} was not given.${terminal ? "" : ` Standard input takes a line each for: ${labels.join(", ")}.`}`,
        );
      }
      answers.push(line.value.trim());
    }
    return answers;
  } finally {
    reader.close();
  }
}

/** Cuts text to `limit` characters, ending it with an ellipsis if it was cut. */
export function clip(text: string, limit: number): string {
  return text.length <= limit ? text : `${text.slice(0, limit - 1)}…`;
}

export function firstLine(text: string): string {
  return text.split("\n", 1)[0] ?? "";
}

/** `4f2a9c1`, or `4f2a9c1+edits` for files that differ from the commit. */
export function shortCommit({ sha, uncommitted }: { sha: string; uncommitted?: boolean }): string {
  return `${sha.slice(0, 7)}${uncommitted ? "+edits" : ""}`;
}

export function shellQuote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

const TOKEN = /\(([^()]*\|[^()]*)\)|./gs;

/** The offsets in `text` at which the pattern can end, if it starts at one of `starts`. It never backtracks. */
function endsOf(pattern: string, text: string, starts: number[]): number[] {
  let ends = starts;
  for (const [token, choices] of pattern.matchAll(TOKEN)) {
    const from = ends;
    if (from.length === 0) break;
    if (choices !== undefined) {
      ends = [...new Set(choices.split("|").flatMap((choice) => endsOf(choice, text, from)))];
    } else if (token === "*") {
      const first = Math.min(...from);
      ends = Array.from({ length: text.length - first + 1 }, (_, skipped) => first + skipped);
    } else {
      ends = from.filter((at) => at < text.length && (token === "?" || text[at] === token)).map((at) => at + 1);
    }
  }
  return ends;
}

/** For names, not paths: `*` is any text, `?` is one character, and `(us|eu)` is either. */
export function matchesWildcard(pattern: string, name: string): boolean {
  return pattern === "*" || endsOf(pattern, name, [0]).includes(name.length);
}

/** Whether a pattern has signs that mean something in other globs, and would be plain text here. */
export function hasForeignSyntax(pattern: string): boolean {
  return /^!|[[\]{}\\]|[@+!]\(/.test(pattern) || [...pattern.matchAll(TOKEN)].some(([token]) => /^[(|)]$/.test(token));
}

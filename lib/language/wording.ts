import { distance } from "fastest-levenshtein";

const LONGEST_QUOTE = 80;
const MOST_LISTED = 30;

/** A user's text inside a message: on one line, and cut where it is long. */
export function quote(text: string): string {
  return JSON.stringify(text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text);
}

export function listOf(words: Iterable<string>, last: "and" | "or" = "and"): string {
  const all = [...words];
  if (all.length > MOST_LISTED)
    return `${all.slice(0, MOST_LISTED).join(", ")} ${last} ${all.length - MOST_LISTED} more`;
  return all.length < 2 ? all.join("") : `${all.slice(0, -1).join(", ")} ${last} ${all.at(-1)}`;
}

export function count(number: number): string {
  return number.toLocaleString("en-US");
}

function simplified(word: string): string {
  return word.toLowerCase().replace(/[-_ ]/g, "");
}

/** Edit distance in which swapping two neighbouring letters counts as one edit. */
function slips(a: string, b: string): number {
  const edits = distance(a, b);
  if (edits !== 2 || a.length !== b.length) return edits;
  let index = 0;
  while (a[index] === b[index]) index++;
  return a[index] === b[index + 1] && a[index + 1] === b[index] && a.slice(index + 2) === b.slice(index + 2) ? 1 : 2;
}

/** The candidate that `word` is most likely a typo of. */
export function nearMiss(word: string, candidates: Iterable<string>): string | undefined {
  if (word.length > 200) return undefined;
  const typed = simplified(word);
  let fewest = typed.length < 3 ? 1 : typed.length < 8 ? 2 : 3;
  let best: string | undefined;
  for (const candidate of candidates) {
    const known = simplified(candidate);
    const found = Math.abs(known.length - typed.length) < fewest ? slips(typed, known) : fewest;
    if (found < fewest) [best, fewest] = [candidate, found];
  }
  return best;
}

/** Ends a message about an unknown name: suggests the likely name, or else lists the valid ones. */
export function advice(word: string, candidates: Iterable<string>, plural: string): string {
  const all = [...new Set(candidates)];
  const likely = nearMiss(word, all);
  if (likely !== undefined) return `Did you mean ${quote(likely)}?`;
  if (all.length === 0) return `There are no ${plural}.`;
  return `Known ${plural}: ${listOf(all.map((name) => (/^[\w:./-]{1,80}$/.test(name) ? name : quote(name))))}.`;
}

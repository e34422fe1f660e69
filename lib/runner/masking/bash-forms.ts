// Bash quotes bytes, and in some locales cuts a character apart. So these strings hold one byte in each character.

const ESCAPES: Record<string, string> = {
  ...{ "\x07": "a", "\b": "b", "\x1b": "E", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v" },
  ...{ "\\": "\\", "'": "'" },
};
/** What makes a trace put a word in single quotes. */
const SPECIAL = /[ \t\n!"$&'()*;<>?[\\\]^`{|}]|^[#~]|[:=]~/;

const bytesOf = (text: string): string => Buffer.from(text).toString("latin1");
const backslashed = (text: string, pattern: RegExp): string => text.replace(pattern, "\\$&");
const singleQuoted = (text: string): string => text.replaceAll("'", "'\\''");

function escaped(bytes: string): string {
  return bytes.replace(/./gs, (byte) => `\\${ESCAPES[byte] ?? byte.charCodeAt(0).toString(8).padStart(3, "0")}`);
}

/** Each escapes what a kind of locale cannot print: C, one with a byte for each character, and UTF-8. */
const LOCALES: ((text: string) => string)[] = [
  (text) => bytesOf(text).replace(/[^ -~]+/g, escaped),
  (text) => bytesOf(text).replace(/[^ -~\xa0-\xff]+/g, escaped),
  (text) => bytesOf(text.replace(/[\p{Cc}\p{Cn}\p{Zl}\p{Zp}]+/gu, (run) => escaped(bytesOf(run)))),
];

/** A text as `set -x`, `declare -p`, `printf %q`, `${name@Q}`, an unquoted `echo` and Bash's errors print it. */
export function bashForms(text: string): Buffer[] {
  const bytes = bytesOf(text);
  const quoted = [
    singleQuoted(bytes),
    backslashed(bytes, /["$`\\]/g),
    backslashed(bytes, /[ !"$&'()*,;<>?[\\\]^`{|}]/g),
    backslashed(bytes, /[ !"$&'()*,;<>?[\\\]^`{|}]|(?<=[:=])~/g),
    ...LOCALES.map((printable) => printable(backslashed(text, /['\\]/g))),
  ];
  // The trace of `[[ … ]]` marks what was quoted in a pattern or a regular expression.
  const patterns = [
    ...[backslashed(bytes, /./gs), bytesOf(backslashed(text, /./gsu))].flatMap((form) => [
      form,
      // Bash uses these two bytes as marks of its own.
      form.replaceAll("\\\x01", "\x01").replaceAll("\\\x7f", "\x7f"),
    ]),
    backslashed(bytes, /[$()*+.?[\\^{|]/g),
    backslashed(bytes, /[$()*+.?[\\\]^{|}]/g),
  ];
  // A trace quotes once more what the script has quoted.
  const forms = [...quoted, ...quoted.map(singleQuoted), ...patterns, ...splitIntoWords(text), asCoreutils(bytes)];
  return [...new Set(forms)].map((form) => Buffer.from(form, "latin1"));
}

/** In the C locale, an error of `ls` or `cat` puts each run of unprintable bytes in a `$'…'` of its own. */
function asCoreutils(bytes: string): string {
  return singleQuoted(bytes)
    .replace(/([^ -~]+)('?)/g, (_, run, quote) => `'$'${escaped(run).replaceAll("\\E", "\\033")}${quote || "''"}`)
    .replace(/^'\$'|''$/g, "");
}

/** Unquoted, a text falls into words, and a trace quotes each as it needs. */
function splitIntoWords(text: string): string[] {
  const words = text.split(/[ \t\n]+/);
  if (words.length === 1) return [];
  const traces = LOCALES.flatMap((printable) => {
    const plain = (word: string) => (SPECIAL.test(word) ? `'${singleQuoted(bytesOf(word))}'` : undefined);
    const ansi = (word: string) =>
      printable(word) === bytesOf(word) ? undefined : `$'${printable(backslashed(word, /['\\]/g))}'`;
    // Versions of Bash differ in which quotes they try first.
    return [words.map((word) => plain(word) ?? ansi(word)), words.map((word) => ansi(word) ?? plain(word))];
  });
  return [[], ...traces].map((trace) =>
    words
      .map((word, index) => trace[index] ?? bytesOf(word))
      .join(" ")
      .replace(/^\$?'|'$/g, ""),
  );
}

const ESCAPES: Record<string, string> = { n: "\n", t: "\t", b: "\b", "\n": "" };
const SECTION = /\[\s*([\w.-]+)(?:\s+"((?:\\.|[^"\\\n])*)")?\s*\]/;
const SETTING = /([a-z][\w-]*)[ \t]*(?:=((?:\\[\s\S]|"(?:\\[\s\S]|[^"\\])*"|[^\n"#;\\])*))?/;
const TOKEN = new RegExp(`[#;].*|${SECTION.source}|${SETTING.source}`, "gi");

/**
 * Reads a file in git's configuration format, for hosts that have no git. Keys are as `git config --list` prints them,
 * and the last value of a key wins. Includes are not followed.
 */
export function parseConfig(text: string): Map<string, string> {
  const settings = new Map<string, string>();
  let prefix = "";
  for (const [, section, subsection, key, value = "true"] of text.replaceAll("\r\n", "\n").matchAll(TOKEN)) {
    if (section) prefix = [section.toLowerCase(), subsection?.replace(/\\(.)/g, "$1") ?? []].flat().join(".");
    if (!key) continue;
    const unquoted = value.trim().replace(/\\([\s\S])|"/g, (_, escaped = "") => ESCAPES[escaped] ?? escaped);
    settings.set(`${prefix}.${key.toLowerCase()}`, unquoted);
  }
  return settings;
}

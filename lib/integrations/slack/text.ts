const ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };

/**
 * Text that can be no mention or link, in at most `limit` characters once escaped. It is cut between characters
 * and entities. It must go in a `verbatim` text object, or Slack would still make links of addresses and names.
 */
export function escaped(text: string, limit: number): string {
  let result = "";
  let withRoomForEllipsis = "";
  for (const character of text) {
    result += ENTITIES[character] ?? character;
    if (result.length > limit) return `${withRoomForEllipsis}…`;
    if (result.length < limit) withRoomForEllipsis = result;
  }
  return result;
}

/** Escapes text and puts it on one line, so that it cannot pose as a line that Slipway wrote. */
export function inline(text: string, limit = 200): string {
  return escaped(text.replace(/\s+/g, " ").trim(), limit);
}

const FENCE = "```";

/** Slack has no escape for a backtick, so a zero-width space breaks up any run that could end the block. */
export function codeBlock(text: string, limit: number): string {
  const inner = escaped(text.replace(/`(?=`)/g, "`\u200b"), limit - 2 * (FENCE.length + 1));
  return `${FENCE}\n${inner}\n${FENCE}`;
}

/** Slack shows this time in each reader's own time zone. */
export function localTime(iso: string): string {
  return `<!date^${Math.floor(Date.parse(iso) / 1000)}^{date_short_pretty} at {time}|${iso}>`;
}

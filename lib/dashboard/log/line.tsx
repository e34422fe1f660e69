import Anser from "anser";
import type { ComponentChildren, VNode } from "preact";

const MAX_SHOWN = 5000;
const CUBE = [0, 95, 135, 175, 215, 255];

/** The sixteen named colours come from the theme, and the rest are as the program asked. */
function cssColour(name: string | null, exact: string | null): string | undefined {
  if (!name) return undefined;
  if (name === "ansi-truecolor") return `rgb(${exact})`;
  const index = Number(name.replace("ansi-palette-", "")) - 16;
  if (Number.isNaN(index)) return `var(--${name.replace("bright-black", "grey").replace("bright-", "")})`;
  const parts = [36, 6, 1].map((size) => (index < 216 ? CUBE[Math.floor(index / size) % 6] : (index - 216) * 10 + 8));
  return `rgb(${parts.join(",")})`;
}

/** Highlights the matches of `search` in `piece`, which is the part of `line` that starts at `offset`. */
function marked(piece: string, offset: number, line: string, search: string): ComponentChildren[] {
  const parts: ComponentChildren[] = [];
  let done = 0;
  let match = search === "" ? -1 : line.indexOf(search);
  for (; match >= 0 && match < offset + piece.length; match = line.indexOf(search, match + search.length)) {
    const [from, to] = [Math.max(match - offset, 0), match + search.length - offset];
    if (to <= 0) continue;
    parts.push(piece.slice(done, from), <mark>{piece.slice(from, to)}</mark>);
    done = to;
  }
  return [...parts, piece.slice(done)];
}

/** One line of a log, in colour. Log text is never inserted as HTML. */
export function LineText({ text, search }: { text: string; search: string }): VNode {
  const pieces = Anser.ansiToJson(text.slice(0, MAX_SHOWN), { json: true, use_classes: true, remove_empty: true });
  const plain = pieces
    .map((piece) => piece.content)
    .join("")
    .toLowerCase();
  let offset = 0;
  return (
    <span class="log-text">
      {pieces.map(({ content, fg, bg, fg_truecolor, bg_truecolor, decorations }) => {
        const start = offset;
        offset += content.length;
        const background = bg === "ansi-black" ? undefined : cssColour(bg, bg_truecolor);
        const isNamed = !/palette|truecolor/.test(bg);
        const color = background && isNamed ? "var(--log)" : cssColour(fg, fg_truecolor);
        return (
          <span key={start} class={decorations.map((name) => `ansi-${name}`).join(" ")} style={{ color, background }}>
            {marked(content, start, plain, search.toLowerCase())}
          </span>
        );
      })}
      {text.length > MAX_SHOWN && <span class="ansi-dim"> … (the download has the whole line)</span>}
    </span>
  );
}

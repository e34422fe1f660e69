import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { count } from "../core/format.js";
import { Icon } from "../ui/icon.js";
import { LineText } from "./line.js";
import { ERROR, STEP_HEADING } from "./log-lines.js";
import type { Log } from "./use-log.js";

/** The row height in log.css. A fixed height gives each line's position, so only visible lines are drawn. */
const ROW = 20;
const ROWS_DRAWN = 100;
const ROWS_ABOVE = 25;

interface LogViewProps {
  log: Log;
  /** The line to open at and to mark. Without one the view follows the end. */
  target: number | undefined;
  linkTo(line: number): string;
  /** What to say while there are no lines. */
  placeholder: string;
  tools: ComponentChildren;
}

export function LogView({ log, target, linkTo, placeholder, tools }: LogViewProps): VNode {
  const { lines } = log;
  const scroller = useRef<HTMLElement>(null);
  const [top, setTop] = useState(0);
  const [following, setFollowing] = useState(target === undefined);
  const [search, setSearch] = useState({ text: "", place: 0 });
  const matches = lines.find(search.text);
  const place = ((search.place % matches.length) + matches.length) % matches.length;
  const marked = matches[place] ?? target;
  const isReachable = marked !== undefined && marked <= lines.length;

  function scrollTo(pixels: number): void {
    if (!scroller.current) return;
    scroller.current.scrollTop = pixels;
    setTop(scroller.current.scrollTop);
  }

  useLayoutEffect(() => {
    if (following) scrollTo(lines.length * ROW);
  }, [following, lines.length]);

  useLayoutEffect(() => {
    const view = scroller.current;
    if (!isReachable || !view) return;
    const pixels = (marked - lines.dropped - 1) * ROW;
    setFollowing(false);
    // What led up to a line matters more than what came after it.
    if (pixels < view.scrollTop || pixels > view.scrollTop + view.clientHeight - 2 * ROW) {
      scrollTo(pixels - view.clientHeight * 0.65);
    }
  }, [marked, isReachable]);

  function onScroll({ scrollTop, scrollHeight, clientHeight }: HTMLElement): void {
    if (scrollTop === top) return;
    setTop(scrollTop);
    setFollowing(scrollHeight - scrollTop - clientHeight < ROW);
  }

  const move = (step: number) => setSearch({ ...search, place: search.place + step });
  const skipped = Math.max(0, Math.floor(top / ROW) - ROWS_ABOVE);
  const first = lines.dropped + skipped + 1;
  const numbers = Array.from({ length: Math.min(ROWS_DRAWN, lines.length - first + 1) }, (_, index) => first + index);
  const found =
    matches.length > 0 ? `${(place + 1).toLocaleString("en")} of ${count(matches.length, "line")}` : "No match";

  return (
    <div class="log">
      <div class="log-tools">
        <input
          type="search"
          aria-label="Search the log"
          placeholder="Search the log"
          value={search.text}
          onInput={(event) => setSearch({ text: event.currentTarget.value, place: 0 })}
          onKeyDown={(event) => event.key === "Enter" && move(event.shiftKey ? -1 : 1)}
        />
        {matches.length > 1 && (
          <>
            <button type="button" class="button small" aria-label="Previous match" onClick={() => move(-1)}>
              <Icon name="up" />
            </button>
            <button type="button" class="button small" aria-label="Next match" onClick={() => move(1)}>
              <Icon name="down" />
            </button>
          </>
        )}
        <span class="muted" role="status">
          {search.text !== "" && found}
        </span>
        <span class="muted push">{count(lines.length, "line")}</span>
        <button type="button" class="button small" aria-pressed={following} onClick={() => setFollowing(!following)}>
          <Icon name="end" />
          {log.complete ? "End" : "Follow"}
        </button>
        {tools}
      </div>
      {log.error && <p class="log-note">{log.error.message}</p>}
      {lines.dropped > 0 && <p class="log-note">The first {count(lines.dropped, "line")} are only in the download.</p>}
      <section
        ref={scroller}
        class="log-lines"
        aria-label="Log"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard scrolls it
        tabIndex={0}
        onScroll={(event) => onScroll(event.currentTarget)}
      >
        {lines.length === 0 && <p class="log-placeholder">{log.caughtUp ? placeholder : "Loading…"}</p>}
        <div style={{ height: `${(lines.length - lines.dropped) * ROW}px`, paddingTop: `${skipped * ROW}px` }}>
          {numbers.map((number) => {
            const text = lines.at(number);
            const kind = text.startsWith(STEP_HEADING) ? "heading" : text.startsWith(ERROR) ? "error" : "";
            return (
              <div key={number} class={`log-line ${kind}`} aria-current={number === marked ? "location" : undefined}>
                <a
                  href={linkTo(number)}
                  data-replace
                  tabIndex={number === marked ? 0 : -1}
                  aria-label={`Line ${number}`}
                >
                  {number}
                </a>
                <LineText text={text} search={search.text} />
              </div>
            );
          })}
        </div>
      </section>
    </div>
  );
}

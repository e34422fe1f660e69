import type { VNode } from "preact";
import type { LaneNote } from "../../control/model/views.js";
import { links } from "../core/links.js";
import { Icon, type IconName } from "./icon.js";
import { Prose } from "./layout.js";
import { Time } from "./time.js";

function iconOf({ kind, tone, until }: LaneNote): IconName {
  if (tone === "bad") return "cross";
  if (kind === "rollback") return "undo";
  if (tone === "wait") return kind === "blocked" ? "ban" : "pause";
  return kind === "in-flight" && until === undefined ? "spinner" : "clock";
}

/** The server's notes on a stage or an environment. A note links to its run, unless `linkOf` gives a better page. */
export function LaneNotes({
  notes,
  linkOf,
}: {
  notes: LaneNote[];
  linkOf?(note: LaneNote): string | undefined;
}): VNode {
  return (
    <>
      {notes.map((note) => {
        const { kind, tone, text, run, until } = note;
        const to = linkOf?.(note) ?? (run && links.run(run));
        const Tag = to ? "a" : "p";
        return (
          <Tag key={`${kind} ${run ?? text}`} class={`stage-note ${tone}`} href={to}>
            <Icon name={iconOf(note)} />
            <span>
              {run === undefined ? <Prose text={text} /> : text}
              {until && (
                <>
                  . The bake ends at <Time iso={until} as="clock" />
                </>
              )}
            </span>
          </Tag>
        );
      })}
    </>
  );
}

import type { VNode } from "preact";
import type { ApprovalView } from "../../control/model/views.js";
import type { Tone } from "../ui/status.js";

/** A line takes the tone of the first pattern that it matches. Colour only repeats what the line says. */
const TONES: Partial<Record<ApprovalView["kind"], [RegExp, Tone][]>> = {
  definition: [
    [/^(@@|\+\+\+ |--- )/, "quiet"],
    [/^(-|Destructive: )/, "bad"],
    [/^\+/, "good"],
  ],
  release: [],
  protection: [],
  terraform: [
    [/^(destroy|replace|forget) /, "bad"],
    [/^(create|import) /, "good"],
    [/^(change|invoke|move) /, "wait"],
  ],
};

/** Shows the text that is being approved, complete and unchanged. */
export function ApprovalDetail({ approval: { kind, detail, title } }: { approval: ApprovalView }): VNode {
  const tones = TONES[kind];
  if (!tones) return <p class="detail-text">{detail || `The deployment goes on past the step ${title}.`}</p>;
  return (
    <pre class="detail">
      {detail
        .trimEnd()
        .split("\n")
        .map((line, index) => (
          <span key={index} class={tones.find(([pattern]) => pattern.test(line))?.[1]}>
            {line}
          </span>
        ))}
    </pre>
  );
}

import type { VNode } from "preact";
import { shortCommit } from "../../base/text.js";
import type { Commit as CommitData } from "../../control/model/source.js";

export function Sha({ sha, uncommitted }: Pick<CommitData, "sha" | "uncommitted">): VNode {
  return (
    <code class="sha" title={uncommitted ? `${sha}, with uncommitted edits` : sha}>
      {shortCommit({ sha, uncommitted })}
    </code>
  );
}

export function Commit({ commit }: { commit: CommitData }): VNode {
  return (
    <span class="commit">
      <Sha sha={commit.sha} uncommitted={commit.uncommitted} />{" "}
      <bdi class="clip" title={commit.message}>
        {commit.message.split("\n", 1)[0]}
      </bdi>
    </span>
  );
}

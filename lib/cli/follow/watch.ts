import { hasEnded, type RunView } from "../../control/model/views.js";
import type { Cli } from "../terminal/cli.js";
import { wantsColour } from "../terminal/terminal.js";
import { Approver, type Decide } from "./approver.js";
import type { Feed } from "./feed.js";
import { Follower } from "./follow.js";
import { lineScreen } from "./line-screen.js";
import { liveScreen } from "./live-screen.js";
import { runSummary } from "./summary.js";

export interface Watch {
  feed: Feed;
  approve: boolean;
  decide: Decide;
  /** The runs to show. `more` says that others may still join them. */
  runs(): Promise<{ ids: string[]; more: boolean }>;
  /** Waits between rounds, for at most this long. */
  pause(milliseconds: number): Promise<void>;
  onInterrupt(): void;
}

/** Polling a large run is slow, so rest this many times as long as a poll took, to leave time for the run itself. */
const REST_FACTOR = 4;
const LONGEST_REST_MS = 1000;

/** Shows runs until all have ended: live in a terminal, and as lines elsewhere. Then prints the result. */
export async function watchRuns(cli: Cli, watch: Watch): Promise<RunView[]> {
  const { feed, decide, onInterrupt } = watch;
  const stream = cli.json ? cli.stderr : cli.stdout;
  const isLive = stream.isTTY === true && cli.env.TERM !== "dumb";
  const live = isLive ? liveScreen(stream, wantsColour(cli, stream)) : undefined;
  const screen = live ?? lineScreen(stream, feed.serverFlag);
  const mode = watch.approve ? "all" : cli.stderr.isTTY && cli.stdin.isTTY ? "ask" : "none";
  const approver = new Approver(cli, { mode, decide, onInterrupt, onAsking: (asking) => live?.freeze(asking) });
  const follower = new Follower(feed, screen);

  let runs: RunView[];
  try {
    for (;;) {
      const began = Date.now();
      const { ids, more } = await watch.runs();
      runs = await follower.round(ids);
      if (!more && runs.every(({ status }) => hasEnded(status))) {
        // The last run may have started a rollback during the poll.
        const after = await watch.runs();
        if (!after.more && after.ids.length === ids.length) break;
      }
      await approver.review(runs);
      await watch.pause(Math.max(feed.pollMs, Math.min((Date.now() - began) * REST_FACTOR, LONGEST_REST_MS)));
    }
  } finally {
    approver.close();
    screen.close();
  }

  const summaries: string[] = [];
  for (const run of cli.json ? [] : runs) summaries.push(await runSummary(feed, run, wantsColour(cli, cli.stdout)));
  cli.print({ runs }, () => (live ? "" : "\n") + summaries.join("\n"));
  cli.exitCode = runs.some(({ status }) => status === "failed" || status === "cancelled") ? 1 : 0;
  return runs;
}

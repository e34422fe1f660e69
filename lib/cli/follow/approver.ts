import { createInterface } from "node:readline/promises";
import { Forbidden, Refused } from "../../base/errors.js";
import type { ApprovalView, RunView } from "../../control/model/views.js";
import type { Cli } from "../terminal/cli.js";
import { warnOf } from "../terminal/confirm.js";
import { printable } from "../terminal/terminal.js";

export type Decide = (approval: ApprovalView, verdict: "approved" | "rejected") => Promise<unknown>;

export interface ApproverOptions {
  /** `all` approves every request, `ask` asks at the terminal, and `none` leaves them to others. */
  mode: "all" | "ask" | "none";
  decide: Decide;
  onAsking(asking: boolean): void;
  onInterrupt(): void;
}

/** Answers the requests of the runs that a command follows. */
export class Approver {
  private question: { approval: string; withdraw: AbortController } | undefined;
  private readonly handled = new Set<string>();
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly cli: Cli,
    private readonly options: ApproverOptions,
  ) {}

  async review(runs: RunView[]): Promise<void> {
    if (this.failure) throw this.failure.error;
    // A release names its approvers, and the user who follows the release may not be one of them.
    const pending = runs
      .flatMap((run) => run.approvals)
      .filter(({ status, kind }) => status === "pending" && kind !== "bake" && kind !== "release");
    // A protection and a rejection need a person's word on that very revision, which a flag is not.
    const routine = pending.filter(
      ({ id, kind }) => kind !== "protection" && kind !== "rejection" && !this.handled.has(id),
    );
    if (this.options.mode === "all") for (const approval of routine) await this.decide(approval, "approved");
    if (this.options.mode !== "ask") return;

    // Someone may have decided elsewhere meanwhile.
    if (!pending.some(({ id }) => id === this.question?.approval)) this.close();
    const next = this.question ? undefined : pending.find(({ id }) => !this.handled.has(id));
    if (next === undefined) return;
    this.ask(next).catch((error: unknown) => {
      this.failure = { error };
    });
  }

  close(): void {
    this.question?.withdraw.abort();
  }

  private async decide(approval: ApprovalView, verdict: "approved" | "rejected"): Promise<void> {
    await this.options.decide(approval, verdict).catch((error: unknown) => {
      // Someone else may yet approve what this user may not.
      if (error instanceof Forbidden && approval.rules) warnOf(this.cli, [error.message]);
      else if (!(error instanceof Refused)) throw error;
    });
    if (approval.rules) this.handled.add(approval.id);
  }

  private async ask(approval: ApprovalView): Promise<void> {
    const { stdin, stderr } = this.cli;
    const withdraw = new AbortController();
    this.question = { approval: approval.id, withdraw };
    this.handled.add(approval.id);
    this.options.onAsking(true);
    const terminal = createInterface({ input: stdin, output: stderr });
    terminal.on("SIGINT", this.options.onInterrupt).on("close", () => withdraw.abort());
    const place = [approval.name, approval.stage, approval.title]
      .filter((name) => name !== null)
      .map(printable)
      .join(" / ");
    stderr.write(
      `${place}\n${approval.detail
        .split("\n")
        .map((line) => `  ${printable(line)}\n`)
        .join("")}`,
    );
    warnOf(this.cli, approval.warnings);

    let answer = "";
    try {
      // Only a typed answer decides: a stray Enter neither deploys nor fails the run.
      while (!/^(y|yes|n|no)$/i.test(answer))
        answer = (await terminal.question("Approve? [y/n] ", { signal: withdraw.signal })).trim();
    } catch {
      answer = "";
    }
    terminal.close();
    stderr.write("\n");
    if (answer !== "") await this.decide(approval, /^y/i.test(answer) ? "approved" : "rejected");
    this.question = undefined;
    this.options.onAsking(false);
  }
}

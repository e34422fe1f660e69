import { messageOf } from "../base/errors.js";
import type { Control } from "../control/control.js";
import type { Push } from "../control/model/push.js";
import { acceptPush, type PushOptions } from "../control/operations/push.js";
import { newId } from "../control/store/ids.js";
import { TableKeys } from "../control/store/keys.js";
import { Table } from "../control/store/table.js";

const FIRST_RETRY_MS = 200;
const LONGEST_RETRY_MS = 60_000;

/** The local stand-in for SQS: stores each push before the webhook answers, then processes pushes one at a time. */
export class PushQueue {
  private readonly pending: Table<{ id: string; push: Push }>;
  private work: Promise<void> = Promise.resolve();

  constructor(
    private readonly control: Control,
    private readonly options: PushOptions & { serves(repository: string): boolean; warn(message: string): void },
  ) {
    this.pending = new Table(control, TableKeys.pushes);
  }

  async enqueue(push: Push): Promise<void> {
    const id = newId(this.control);
    await this.pending.create(id, { id, push });
    this.schedule(id, push);
  }

  /** Queues the pushes that an earlier process stored but did not process. */
  async recover(): Promise<void> {
    for (const { id, push } of await this.pending.all())
      if (this.options.serves(push.repository)) this.schedule(id, push);
  }

  /** A failing push goes to the back of the queue, so that it blocks no other. Retries never stop. */
  private schedule(id: string, push: Push, failures = 0): void {
    this.work = this.work
      .then(() => acceptPush(this.control, push, this.options))
      .then(() => this.pending.delete(id))
      .catch((error: unknown) => {
        const delay = Math.min(FIRST_RETRY_MS * 5 ** failures, LONGEST_RETRY_MS);
        if (failures > 0) this.options.warn(`The push of ${push.commit.sha} stays queued: ${messageOf(error)}`);
        this.control.clock.sleep(delay).then(
          () => this.schedule(id, push, failures + 1),
          () => {},
        );
      });
  }
}

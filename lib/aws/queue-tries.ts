/** How often each queue hands a message to its function before the message becomes a dead letter. */
export const QUEUE_TRIES = { pushes: 12, events: 5 };

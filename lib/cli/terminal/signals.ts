const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export const INTERRUPTED = 130;

/** Calls `listener` when the process is asked to stop, until the returned function is called. */
export function onStopSignal(listener: () => void): () => void {
  for (const signal of STOP_SIGNALS) process.on(signal, listener);
  return () => {
    for (const signal of STOP_SIGNALS) process.off(signal, listener);
  };
}

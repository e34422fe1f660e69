/** By default the SDK gives up on throttling after three tries, and waits for ever on a dead socket. */
export const CLIENT_CONFIG = {
  maxAttempts: 6,
  requestHandler: { connectionTimeout: 5000, socketTimeout: 20_000 },
} as const;

export function isAwsError(error: unknown, ...names: string[]): boolean {
  return error instanceof Error && names.includes(error.name);
}

/** Gives undefined where the call fails with one of the named errors. */
export async function tolerate<T>(call: Promise<T>, ...names: string[]): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (isAwsError(error, ...names)) return undefined;
    throw error;
  }
}

/** Repeats a call that fails only because a recent change has not spread yet, for about 15 seconds. */
export async function onceSettled<T>(call: () => Promise<T>, ...names: string[]): Promise<T> {
  for (let delay = 250; ; delay *= 2) {
    try {
      return await call();
    } catch (error) {
      if (delay > 8000 || !isAwsError(error, ...names)) throw error;
      await new Promise((resolve) => setTimeout(resolve, delay));
    }
  }
}

/** For a field that the SDK's types call optional and the service always sends. */
export function required<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`AWS answered without ${what}`);
  return value;
}

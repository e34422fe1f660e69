import { systemClock } from "../../base/clock.js";
import { SECOND } from "../../base/time.js";
import { isAppToken, NEW_TOKEN_WAITS_MS } from "../../git/new-token.js";

const FAULT_WAITS_MS = [SECOND, 2 * SECOND];
const DENIED = /Authentication failed|not found|could not read Username|returned error: 40[134]/i;
const LASTING = /not our ref|does not appear to be|transport '\w+' not allowed|cannot run ssh/i;

/** Repeats a git command that talks to a remote. An App's token is made for each checkout, so it is always new. */
export async function withRetries(
  command: () => Promise<unknown>,
  token: string | undefined,
  signal: AbortSignal,
): Promise<void> {
  const afterFault = [...FAULT_WAITS_MS];
  const afterDenial = isAppToken(token) ? [...NEW_TOKEN_WAITS_MS] : [];
  for (;;) {
    try {
      await command();
      return;
    } catch (error) {
      const wait = (DENIED.test(String(error)) ? afterDenial : afterFault).shift();
      if (wait === undefined || LASTING.test(String(error))) throw error;
      await systemClock.sleep(wait, signal);
    }
  }
}

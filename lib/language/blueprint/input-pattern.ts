import { runInNewContext } from "node:vm";
import { SECOND } from "../../base/time.js";

/** The pattern, for a whole value. Throws if it is not a regular expression. */
export function compilePattern(pattern: string): RegExp {
  // Compiled alone first, since `a)|(b` would be valid inside the group.
  const whole = ({ source, flags }: RegExp) => new RegExp(`^(?:${source})$`, flags);
  try {
    return whole(new RegExp(pattern, "u"));
  } catch {
    // The flag refuses what people often write, such as `[\w-.]`.
    return whole(new RegExp(pattern));
  }
}

/** A pattern that backtracks must not hold up a server, so a value that takes too long does not match. */
export function matchesPattern(pattern: string, text: string): boolean {
  try {
    return (
      runInNewContext("pattern.test(text)", { pattern: compilePattern(pattern), text }, { timeout: SECOND / 2 }) ===
      true
    );
  } catch (error) {
    // The error is made in the other context, so it is no instance of Error.
    if ((error as { code?: string }).code === "ERR_SCRIPT_EXECUTION_TIMEOUT") return false;
    throw error;
  }
}

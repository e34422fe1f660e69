import { SECOND } from "../base/time.js";

/**
 * An App's new token takes a while to reach all of GitHub's servers, which refuse it until then. These are the waits
 * between tries with the same token: another token would start from nothing. The last three are GitHub's own advice.
 */
export const NEW_TOKEN_WAITS_MS: readonly number[] = [SECOND / 2, 3 * SECOND, 10 * SECOND, 30 * SECOND];

export const isAppToken = (token: string | undefined): boolean => token?.startsWith("ghs_") ?? false;

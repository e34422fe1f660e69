import { codeOf, messageOf } from "../base/errors.js";
import type { Records } from "../control/ports.js";

/** The system's message if the error is a full disk or a missing permission, and otherwise undefined. */
export function storageFault(error: unknown): string | undefined {
  const code = codeOf(error) ?? "";
  if (/^(ENOSPC|EDQUOT|EFBIG|SQLITE_FULL)$/.test(code))
    return `The disk is full: ${messageOf(error)}. Free some space and try again.`;
  // A recursive mkdir can report a denied permission as ENOENT.
  const cannotCreate = code === "ENOENT" && messageOf(error).includes(", mkdir ");
  if (!cannotCreate && !/^(EACCES|EPERM|EROFS|ENOTDIR|EEXIST|SQLITE_)/.test(code)) return undefined;
  return `Cannot use a file: ${messageOf(error)}. SLIPWAY_HOME chooses where Slipway keeps its state.`;
}

/** Reports every storage fault to `onFault`, which can stop the host. Callers alone might retry for ever. */
export function watchedForFaults(records: Records, onFault: (error: unknown) => void): Records {
  const report = (error: unknown): never => {
    if (storageFault(error)) onFault(error);
    throw error;
  };
  return {
    ...records,
    put: (key, value, expected) => records.put(key, value, expected).catch(report),
    delete: (key) => records.delete(key).catch(report),
  };
}

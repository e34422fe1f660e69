import { rename, writeFile } from "node:fs/promises";
import { messageOf } from "../../base/errors.js";
import { MINUTE } from "../../base/time.js";
import type { StepContext } from "../../step-kit/step.js";

/** Keeps a private file of short-lived credentials fresh while `use` runs, for a program that reads it again on expiry. */
export async function whileRenewing<T>(
  context: StepContext,
  file: string,
  produce: () => Promise<object>,
  use: () => Promise<T>,
): Promise<T> {
  const renew = async () => {
    await writeFile(`${file}.new`, JSON.stringify(await produce()), { mode: 0o600 });
    await rename(`${file}.new`, file);
  };
  await renew();
  let renewal = Promise.resolve();
  const timer = setInterval(() => {
    renewal = renewal
      .then(renew)
      .catch((error: unknown) => context.log(`Credentials were not renewed: ${messageOf(error)}`));
  }, MINUTE);
  try {
    return await use();
  } finally {
    clearInterval(timer);
    await renewal;
  }
}

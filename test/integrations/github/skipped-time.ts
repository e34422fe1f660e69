import { onTestFinished, vi } from "vitest";
import { systemClock } from "../../../lib/base/clock.js";

/** Makes the system clock's waits pass at once. A time limit, which can be called off, passes only on `expire`. */
export function skippedTime() {
  let now = Date.now();
  const limits = new Set<() => void>();
  const spies = [
    vi.spyOn(systemClock, "now").mockImplementation(() => now),
    vi.spyOn(systemClock, "sleep").mockImplementation(
      (milliseconds, signal) =>
        new Promise((resolve) => {
          const pass = () => {
            now += milliseconds;
            resolve();
          };
          if (!signal) return pass();
          limits.add(pass);
          signal.addEventListener("abort", () => limits.delete(pass));
        }),
    ),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
  });
  return {
    now: () => now,
    skip(milliseconds: number): void {
      now += milliseconds;
    },
    expire(): void {
      for (const pass of [...limits]) pass();
    },
  };
}

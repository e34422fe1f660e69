/** Stands in for vitest, so that the benchmark can use the simulated host. It closes its hosts itself. */
export function onTestFinished(): void {}

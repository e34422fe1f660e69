import { expect, it } from "vitest";
import { reconcilerPass } from "../../../lib/aws/reconciler-pass.js";
import { DAY, HOUR, MINUTE, SECOND } from "../../../lib/base/time.js";
import type { Control } from "../../../lib/control/control.js";
import { activeRuns } from "../../../lib/control/runs/runs.js";
import { recentFailure } from "../../../lib/integrations/delivery/failures.js";
import { redeliverFailed } from "../../../lib/integrations/github/redelivery.js";
import { memoryStore } from "../../support/credential-store.js";
import { connectedHost } from "../connected-host.js";
import { skippedTime } from "./skipped-time.js";

async function setUp(credentials: "appCredentials" | "tokenCredentials" = "appCredentials") {
  const host = await connectedHost();
  const { github } = host;
  const time = skippedTime();
  const control: Control = {
    ...host.control,
    clock: { ...host.control.clock, now: time.now },
    integrations: { github: { store: memoryStore(github[credentials]), url: github.url } },
  };
  const warnings: string[] = [];
  return {
    control,
    github,
    time,
    warnings,
    attempt: (guid: string, status: number, event = "push") =>
      github.deliveries.push({ guid, status, event, at: time.now() }),
    attemptsOf: (guid: string) => github.deliveries.filter((one) => one.guid === guid).map(({ status }) => status),
    async passAfter(milliseconds: number) {
      time.skip(milliseconds);
      await redeliverFailed(control, (warning) => warnings.push(warning));
    },
  };
}

it("asks once for each failed push and rename, however many deliveries have come since", async () => {
  const { attempt, attemptsOf, passAfter, time, warnings } = await setUp();
  attempt("before the first look", 503);
  time.skip(DAY);
  await passAfter(0);
  attempt("throttled", 503);
  attempt("unanswered", 0, "repository");
  attempt("malformed", 400);
  attempt("unwanted", 503, "check_run");
  attempt("by hand", 503);
  attempt("by hand", 202);
  for (let index = 0; index < 150; index++) attempt(`fine ${index}`, 202);
  for (const wait of [2 * HOUR, 5 * MINUTE, HOUR]) await passAfter(wait);

  const guids = ["before the first look", "throttled", "unanswered", "malformed", "unwanted", "by hand"];
  expect(guids.map(attemptsOf)).toEqual([[503], [503, 202], [0, 202], [400], [503], [503, 202]]);
  expect(warnings).toEqual([]);
});

it("asks less and less often, and tells doctor when GitHub no longer has the delivery", async () => {
  const { attempt, attemptsOf, control, github, passAfter } = await setUp();
  github.redeliveryStatus = 503;
  attempt("doomed", 503);
  for (let pass = 0; pass < 8; pass++) await passAfter(5 * MINUTE);
  expect(attemptsOf("doomed")).toHaveLength(1 + 4);
  expect(await recentFailure(control, "github")).toBeUndefined();
  await passAfter(3 * DAY);
  expect((await recentFailure(control, "github"))?.message).toMatch(/doomed.*slipway deploy/);
});

it("loses nothing to an outage of GitHub", async () => {
  const { attempt, attemptsOf, github, passAfter, warnings } = await setUp();
  await passAfter(0);
  attempt("lost", 503);
  github.failures.push(...Array(3).fill({ status: 502 }));
  await passAfter(HOUR);
  expect(warnings).toEqual([expect.stringContaining("502")]);
  await passAfter(HOUR);
  expect(attemptsOf("lost")).toEqual([503, 202]);
});

it("leaves a second between requests, as GitHub asks", async () => {
  const { attempt, github, passAfter } = await setUp();
  for (const guid of ["one", "two", "three"]) attempt(guid, 503);
  await passAfter(0);
  const times = github.deliveries.slice(3).map(({ at }) => at);
  expect(times.map((at) => at - times[0]!)).toEqual([0, SECOND, 2 * SECOND]);
});

it("looks on every fifth tick of the reconciler, even while a run cannot be reconciled", async () => {
  const { attempt, attemptsOf, control } = await setUp();
  await activeRuns(control).set("stuck", { id: "stuck", since: 0 });
  const blobs = new Proxy(control.blobs, { get: () => () => Promise.reject(new Error("Access Denied")) });
  const tick = (minute: string) =>
    reconcilerPass({ ...control, blobs }, { "detail-type": "Scheduled Event", time: `2027-01-15T09:${minute}:17Z` });
  attempt("throttled", 503);
  await expect(tick("04")).rejects.toThrow("A run could not be reconciled: Access Denied");
  expect(attemptsOf("throttled")).toEqual([503]);
  await expect(tick("05")).rejects.toThrow("A run could not be reconciled: Access Denied");
  expect(attemptsOf("throttled")).toEqual([503, 202]);
});

it("asks nothing with a plain token", async () => {
  const { github, passAfter } = await setUp("tokenCredentials");
  await passAfter(0);
  expect(github.requests).toEqual([]);
});

import { expect, it } from "vitest";
import { DAY, HOUR, MINUTE } from "../../../lib/base/time.js";
import type { Control } from "../../../lib/control/control.js";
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

it("asks nothing with a plain token", async () => {
  const { github, passAfter } = await setUp("tokenCredentials");
  await passAfter(0);
  expect(github.requests).toEqual([]);
});

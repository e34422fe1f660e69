import { describe, expect, test } from "vitest";
import { DAY, isoTime } from "../../../lib/base/time.js";
import { nextOpening } from "../../../lib/control/gates/window.js";
import { pipeline, stage } from "../support/pipelines.js";
import { team } from "../support/team.js";

const pacific = { timezone: "America/Los_Angeles", days: [1, 2, 3, 4, 5], from: 9 * 60, to: 17 * 60 };
const saturdayNight = { timezone: "America/Los_Angeles", days: [6], from: 22 * 60, to: 4 * 60 };
const inTheChange = { timezone: "America/Los_Angeles", days: [7], from: 150, to: 5 * 60 };
const inTheRepeat = { ...inTheChange, from: 75, to: 105 };
const santiago = { timezone: "America/Santiago", days: [7], from: 30, to: 75 };

// In 2026 the clocks in Los Angeles go forward on Sunday 8 March, and back on Sunday 1 November.
test.each([
  ["just before it opens", pacific, "2026-01-05T08:59:59-08:00", "2026-01-05T09:00-08:00"],
  ["at its start", pacific, "2026-01-05T09:00-08:00", undefined],
  ["just before its end", pacific, "2026-01-05T16:59:59-08:00", undefined],
  ["at its end", pacific, "2026-01-05T17:00-08:00", "2026-01-06T09:00-08:00"],
  ["over the spring change", pacific, "2026-03-06T17:00-08:00", "2026-03-09T09:00-07:00"],
  ["over the autumn change", pacific, "2026-10-30T17:00-07:00", "2026-11-02T09:00-08:00"],
  ["at the end of a short night", saturdayNight, "2026-03-08T04:00-07:00", "2026-03-14T22:00-07:00"],
  ["late in a long night", saturdayNight, "2026-11-01T03:59-08:00", undefined],
  ["at the end of a long night", saturdayNight, "2026-11-01T04:00-08:00", "2026-11-07T22:00-08:00"],
  ["from a time that the day skips", inTheChange, "2026-03-08T01:00-08:00", "2026-03-08T03:00-07:00"],
  ["when most of it is skipped", { ...inTheChange, to: 195 }, "2026-03-08T01:00-08:00", "2026-03-08T03:00-07:00"],
  ["when all of it is skipped", { ...inTheChange, to: 170 }, "2026-03-08T01:00-08:00", "2026-03-15T02:30-07:00"],
  ["before a repeated hour", inTheRepeat, "2026-10-31T12:00-07:00", "2026-11-01T01:15-07:00"],
  ["between the two", inTheRepeat, "2026-11-01T01:50-07:00", "2026-11-01T01:15-08:00"],
  ["in the second", inTheRepeat, "2026-11-01T01:20-08:00", undefined],
  ["on a day without a midnight", santiago, "2026-09-05T12:00-04:00", "2026-09-06T01:00-03:00"],
])("a window's next opening, %s", async (_, window, now, opening) => {
  expect(nextOpening(window, Date.parse(now))).toBe(opening && Date.parse(opening));
});

describe("a stage with a window", () => {
  const files = pipeline({ stages: [stage("production", { deployment_time_window: "PACIFIC_WORKING_HOURS" })] });
  const from = (time: string, more = {}) => team({ start: Date.parse(time), reconcileMs: 30 * DAY, ...more });

  test.each([
    ["2026-03-06T18:00-08:00", "2026-03-09T09:00-07:00", /opens Mon,? 9 Mar,? 09:00 \(America\/Los_Angeles\)/],
    ["2026-10-30T18:00-07:00", "2026-11-02T09:00-08:00", /opens Mon,? 2 Nov,? 09:00/],
  ])("holds a push of %s until %s, says so, and then takes the newest", async (now, opening, words) => {
    const t = from(now);
    const until = isoTime(Date.parse(opening));
    await t.push(files);
    const { id, waiting } = await t.waiting(await t.push());
    expect(waiting).toEqual({ reason: expect.stringMatching(words), since: isoTime(Date.parse(now)), until });
    expect((await t.stage("production")).blockers).toMatchObject([{ kind: "window", until }]);

    expect((await t.ended(id, { limit: 4 * DAY })).stages[0]!.startedAt).toBe(until);
    expect(await t.deployed("production")).toEqual(["2 Deploy"]);
  });

  test("lets a deployment finish after it closes, and holds the one that was queued", async () => {
    const t = from("2026-01-05T16:59-08:00", { script: () => ({ seconds: 120 }) });
    const [first, second] = [await t.push(files), await t.push()];
    expect((await t.ended(first)).status).toBe("succeeded");
    expect((await t.waiting(second)).waiting?.until).toBe("2026-01-06T17:00:00.000Z");
  });

  test("holds nothing under --skip-waits", async () => {
    const t = from("2026-01-03T12:00Z", { settings: { skipWaits: true } });
    expect((await t.release(files)).endedAt).toBe("2026-01-03T12:00:10.000Z");
  });
});

test.each([
  ["the evening before", "2026-12-23T23:59-08:00", undefined],
  ["from its midnight, though the window opened the day before", "2026-12-24T00:00-08:00", "2026-12-26T00:00-08:00"],
  ["through spans that touch", "2026-12-30T23:00-08:00", "2027-01-03T00:00-08:00"],
  ["on the last evening before one", "2026-12-29T12:00-08:00", "2026-12-29T22:00-08:00"],
])("a window with excepted dates: %s", (_when, now, opening) => {
  const except: [string, string][] = [
    ["2027-01-01", "2027-01-02"],
    ["2026-12-24", "2026-12-25"],
    ["2026-12-30", "2026-12-31"],
  ];
  const nights = { ...saturdayNight, days: [1, 2, 3, 4, 5, 6, 7], except };
  expect(nextOpening(nights, Date.parse(now))).toBe(opening && Date.parse(opening));
});

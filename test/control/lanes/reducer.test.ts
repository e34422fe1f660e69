import fc from "fast-check";
import { expect, test } from "vitest";
import { emptyLane, type Lane, occupants, pendingRollback, stateOf } from "../../../lib/control/lanes/lane.js";
import { type LaneEvent, reduce } from "../../../lib/control/lanes/reducer.js";
import { defaultTarget } from "../../../lib/control/lanes/rollback-target.js";
import { SYSTEM } from "../../../lib/control/model/event.js";
import { compoundId } from "../../../lib/control/store/ids.js";

const visit = (run: string, revision: number) => ({ run, revision, commit: null, at: "" });
const request = (run: string) => ({ run, actor: SYSTEM, at: "" });
const block = (id: string) => ({ kind: "rollback" as const, reason: "", id });

/** Each move makes an event that fits the lane as it is, for one of five revisions or one of two rollbacks. */
const moves = fc.array(
  fc.record({
    type: fc.constantFrom("arrive", "arrive", "change", "leave", "reserve", "lift", "resume"),
    number: fc.integer({ min: 1, max: 7 }),
    ending: fc.constantFrom("succeeded", "succeeded", "failed", "interrupted" as const),
    flag: fc.boolean(),
  }),
  { maxLength: 60, size: "max" },
);

function eventFor(lane: Lane, { type, number, ending, flag }: any, turn: number): LaneEvent {
  const rollback = number > 5 ? lane.rollback : undefined;
  const own = rollback ? visit(rollback.run, rollback.target.revision) : visit(`run-${number}`, number);
  const entry = { ...own, urgent: flag, kind: rollback && ("rollback" as const) };
  const target = defaultTarget(lane);
  const id = `rollback-${turn}`;
  if (type === "arrive") return { type, entry };
  if (type === "resume") return { type, entry, hasChanged: flag };
  if (type === "change") return { type, run: own.run, jobs: ["Deploy"] };
  if (type === "reserve" && target)
    return { type, request: request(id), target, block: block(id), seen: stateOf(lane) };
  if (type !== "leave") return { type: "lift", kind: "rollback" };
  return {
    type,
    run: own.run,
    ending,
    visit: own,
    undo: flag ? { request: request(id), block: block(id) } : undefined,
  };
}

test.each(["stage/p/api/production/", "environment/p/ship/production/"])(
  "in %s any event can come twice, and none gets past a reserved rollback",
  (id) => {
    let reservations = 0;
    const check = fc.property(moves, (list) => {
      let lane = emptyLane(id);
      for (const [turn, move] of list.entries()) {
        const event = eventFor(lane, move, turn);
        const next = reduce(lane, event);
        expect(reduce(next, event)).toEqual(next);
        const reserved = pendingRollback(lane);
        const newcomers = occupants(next).filter(({ run }) => !occupants(lane).some((was) => was.run === run));
        if (reserved) {
          reservations++;
          expect(newcomers.filter(({ run }) => run !== reserved.run)).toEqual([]);
          if (event.type === "change" && event.run !== reserved.run) expect(next).toEqual(lane);
        }
        if (lane.partial && !next.partial) expect(event).toMatchObject({ type: "leave", ending: "succeeded" });
        lane = next;
      }
    });
    fc.assert(check, { seed: 13, numRuns: 300 });
    expect(reservations).toBeGreaterThan(50);
  },
);

test("a run that overlapped another leaves its environment partial, also when its success is recorded after a crash", () => {
  const events: LaneEvent[] = [
    ...["a", "b"].flatMap((run): LaneEvent[] => [
      { type: "arrive", entry: visit(run, 0) },
      { type: "change", run, jobs: ["Deploy"] },
    ]),
    ...["a", "b"].map((run): LaneEvent => ({ type: "leave", run, ending: "interrupted", visit: visit(run, 0) })),
    { type: "leave", run: "b", ending: "succeeded", visit: visit("b", 0) },
  ];
  const lane = events.reduce(reduce, emptyLane(compoundId("environment", "shop", "ship", "qa")));
  expect([lane.history[0]?.run, lane.partial?.overlapped]).toEqual(["b", true]);
});

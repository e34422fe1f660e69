import { expect, test } from "vitest";
import { surplusOf } from "../../lib/aws/bootstrap/keep.js";
import { alarmBusAccess, alarmForwarding, jobRole } from "../../lib/aws/bootstrap/resources.js";
import { INSTALLATION } from "./support/wide-repository.js";

const role = (policy: string, ...Statement: any[]) => jobRole(INSTALLATION, "Role", {}, { [policy]: { Statement } });
const allow = (Action: string[], Resource: string[]) => ({ Effect: "Allow", Action, Resource });

test("other pipelines' alarms stay in the rule and on the bus", () => {
  const watching = (alarms: string[], accounts: string[]) => ({
    ...alarmForwarding(INSTALLATION, alarms),
    ...alarmBusAccess(INSTALLATION, "acme/shop", accounts),
  });
  const { resources, names } = surplusOf(watching(["b", "c"], ["2"]), watching(["a", "b"], ["1", "2"]));
  expect(resources).toEqual(watching(["a", "b", "c"], ["1", "2"]));
  expect(names).toEqual(["the forwarding of the alarm a", "alarms from arn:aws:iam::1:root"]);
});

test("a right that only grows leaves nothing over, and neither does a new guard", () => {
  const wider = role("Steps", allow(["a", "b"], ["x", "y"]));
  expect(surplusOf(wider, role("Steps", { Sid: "Old", ...allow(["a"], ["x"]) }))).toEqual({
    resources: wider,
    names: [],
  });
  expect(surplusOf(wider, role("Guard", { Effect: "Deny", Action: "*", Resource: "old" })).names).toEqual([]);
});

test("a kept right keeps the denial that bounded it, and keeping again changes nothing", () => {
  const wanted = role("Steps", allow(["a"], ["x"]));
  const deployed = role("Extra", allow(["a", "b"], ["x"]), { Effect: "Deny", NotAction: "a", Resource: "z" });
  const kept = surplusOf(wanted, deployed);
  expect(kept.names).toEqual(["Allow b on x, in the role Role", "Deny all but a on z, in the role Role"]);
  expect(surplusOf(wanted, kept.resources)).toEqual(kept);
});

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { routes } from "../../../lib/api/routes/index.js";
import type { RunView } from "../../../lib/control/model/views.js";
import { eventually } from "../support/eventually.js";
import { type Installation, startInstallation } from "../support/installation.js";
import { storedMachines } from "../support/stored.js";
import { INSTALLATIONS, physicalIds, type RecordedInstallation } from "./record-installation.js";
import { restoreInstallation } from "./restore-installation.js";

/** What holds data or messages, or has an address or identity that others have stored. */
const STATEFUL =
  /::(Table|Bucket|Key|UserPool|UserPoolClient|UserPoolDomain|Queue|Topic|LogGroup|Api|Cluster|EventBus|VPC|Subnet|SecurityGroup|Role)$/;

/** Properties that AWS changes in place. The emulator replaces less than AWS does, so any other change is refused. */
const IN_PLACE = [
  "Tags",
  "Description",
  "CorsConfiguration",
  "LifecycleConfiguration",
  "VisibilityTimeout",
  "RedrivePolicy",
  "MessageRetentionPeriod",
  "AssumeRolePolicyDocument",
];

function statefulIn({ Resources }: any): Record<string, unknown> {
  const fixed = (properties = {}) => Object.entries(properties).filter(([name]) => !IN_PLACE.includes(name));
  return Object.fromEntries(
    Object.entries<any>(Resources)
      .filter(([, { Type }]) => STATEFUL.test(Type))
      .map(([id, { Type, DeletionPolicy, Properties }]) => [
        id,
        [Type, DeletionPolicy, Object.fromEntries(fixed(Properties))],
      ]),
  );
}

/** Declares the tests of an upgrade from a recorded installation. `start` makes the upgrade, and approves its run. */
export function upgradeFrom(file: string) {
  const recorded: RecordedInstallation = JSON.parse(readFileSync(join(INSTALLATIONS, file), "utf8"));
  let slipway: Installation;
  let idsBefore: Record<string, string>;
  let waiting: RunView;
  let ended: RunView;

  it("is in a stack whose upgrade replaces nothing that holds state", async () => {
    const [before, after] = [statefulIn(recorded.template), statefulIn(slipway.template)];
    const ids = Object.keys(before);
    expect(ids).toContain("SlipwayStorageRecords7ECD41A1");
    expect(ids.map((id) => [id, after[id]])).toEqual(Object.entries(before));
    expect(await physicalIds(slipway.emulator)).toMatchObject(Object.fromEntries(ids.map((id) => [id, idsBefore[id]])));
  });

  it("waits at an approval through the upgrade, and then finishes on its own machines", () => {
    expect(waiting).toMatchObject({ status: "waiting", approvals: [{ kind: "manual", status: "pending" }] });
    expect(ended).toMatchObject({
      status: "succeeded",
      jobs: [{ status: "succeeded" }, { outputs: { entry: "balanced" } }],
    });
  });

  return {
    async start(): Promise<Installation> {
      slipway = await startInstallation({
        async before(account) {
          idsBefore = await restoreInstallation(account, recorded);
        },
      });
      try {
        await slipway.invoke("reconciler");
        waiting = await slipway.runOf(recorded.run, () => true);
        await slipway.client.call(routes.approve, { approval: waiting.approvals[0]!.id });
        ended = await slipway.runOf(recorded.run);
        await eventually("the executions to succeed", async () =>
          (await storedMachines(slipway)).every(({ executions }) =>
            executions.every(({ status }) => status === "SUCCEEDED"),
          ),
        );
        await eventually("the check", () => slipway.github.checkRuns.some(({ status }) => status === "completed"));
        expect(slipway.denied()).toEqual([]);
      } catch (error) {
        await slipway.stop();
        throw error;
      }
      return slipway;
    },
  };
}

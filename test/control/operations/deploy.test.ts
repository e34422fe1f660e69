import { expect, it } from "vitest";
import { deployAs } from "../../../lib/control/operations/deploy.js";
import { getRun, storedPlan } from "../../../lib/control/runs/runs.js";
import { warnOnRun } from "../../../lib/control/runs/warnings.js";
import { script } from "../../support/sandbox.js";
import { actor, files, installation } from "./push-installation.js";

it("deploying a tag sets trigger.tag, and a branch of the same name does not", async () => {
  const { control, repository, push } = await installation();
  await push(repository.commit(files("a", { steps: [script("Say", "echo ${{ trigger.tag }}")] })));
  for (const tag of ["v2.0.0", "main"]) repository.git("tag", "-am", "Two", tag);
  const planOf = async (ref: string) => {
    const { id } = await deployAs(control, ["operator"], { name: "api", ref, actor });
    return JSON.stringify((await storedPlan(control, id)).stages);
  };
  for (const ref of ["v2.0.0", "refs/tags/v2.0.0"]) expect(await planOf(ref)).toMatch(/(?<!tags\/)v2\.0\.0/);
  expect(await planOf("main")).not.toContain("main");
});

it("a job's warning is on its run once", async () => {
  const { control, repository, deploy } = await installation();
  repository.commit(files("a"));
  const { id } = await deploy("main");
  await Promise.all([1, 2].map(() => warnOnRun(control, id, "The submodule theme is empty.")));
  expect((await getRun(control, id)).diagnostics.filter(({ rule }) => rule === "job-warning")).toMatchObject([
    { severity: "warning", message: "The submodule theme is empty." },
  ]);
});

import { spawnSync } from "node:child_process";
import { expect, it } from "vitest";
import { temporaryFolder } from "../support/folders.js";
import { repositoryPath } from "./support/assembly.js";

it("names every missing tool and how to get it, before it installs anything", () => {
  const env = { PATH: temporaryFolder() };
  const { status, stderr } = spawnSync(process.execPath, [repositoryPath("scripts/test-tools.mjs")], {
    env,
    encoding: "utf8",
  });
  expect(status).toBe(1);
  expect(stderr).toMatch(
    /micromamba: see https.*python3-venv.*docker-registry: apt-get install docker-registry.*busybox-static/s,
  );
  expect(stderr).not.toContain("Installing");
});

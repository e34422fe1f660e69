import { execFileSync } from "node:child_process";
import { copyFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { restorePlan, savePlan, surveyFiles } from "../../../lib/steps/support/terraform/saved-plan.js";
import { temporaryFolder } from "../../support/folders.js";

const bash = (cwd: string, script: string) => `${execFileSync("bash", ["-ec", script], { cwd })}`;

test("a saved plan brings all that planning made to another checkout, with its links and names", async () => {
  const blob = join(temporaryFolder(), "blob");
  const machine = (workspace: string): any => ({
    scratch: temporaryFolder(),
    signal: new AbortController().signal,
    assignment: { blobPrefix: "" },
    workspace: async () => workspace,
    upload: (file: string) => copyFile(file, blob).then(() => ({ blob })),
    download: (_: string, file: string) => copyFile(blob, file),
  });
  const [planning, applying] = [temporaryFolder(), temporaryFolder()];
  for (const folder of [planning, applying]) bash(folder, "echo old > lock; touch kept; ln -s kept current");
  const checkedOut = await surveyFiles(planning);
  bash(
    planning,
    `echo newer > lock; ln -sf lock current; mkdir -p layer/store/tool layer/bin; cd layer; echo code > lib.so.3.1
     ln -s lib.so.3.1 lib.so.3; ln -s lib.so.3 lib.so; ln -s lib.so.3 z.so; echo tool > store/tool/cli
     ln -s store/tool tool; ln -s ../tool/cli bin/cli; ln -s /bin/sh bin/sh; touch @at 'a\\b'`,
  );
  await restorePlan(machine(applying), await savePlan(machine(planning), checkedOut, "1.0.0"));
  const describeAll = "find . | LC_ALL=C sort; find . -type l | LC_ALL=C sort | xargs -n1 readlink; cat current";
  expect(bash(applying, describeAll)).toBe(bash(planning, describeAll));
});

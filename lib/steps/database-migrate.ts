import { z } from "zod";
import { defineStep } from "../step-kit/step.js";
import { runScript, scriptParams, scriptSpec } from "./script-run.js";

export const databaseMigrate = defineStep({
  ...scriptSpec,
  type: "DEVRAMPS:DATABASE:MIGRATE",
  summary: "Runs a migration script, with the database's address in `$DATABASE_URL`.",
  inRollback: { action: "try", reason: "Its failure holds nothing back" },
  params: scriptParams.extend({
    database_url: z.string().optional().describe("Exported as `DATABASE_URL`. A password in it is masked."),
  }),
  run(params, context) {
    const url = params.database_url;
    if (url === undefined) return runScript(params, context);
    // The address may come from a plain output or variable, and migration tools print it when they fail.
    const password = URL.canParse(url) ? new URL(url).password : "";
    if (password) context.addSecret(`:${password}@`);
    return runScript(params, context, { DATABASE_URL: url });
  },
});

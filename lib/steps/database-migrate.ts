import * as z from "zod";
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
    // Mask the password: the URL may come from a plain variable or output, and migration tools print it on failure.
    const password = URL.canParse(url) ? new URL(url).password : "";
    if (password) context.addSecret(`:${password}@`);
    return runScript(params, context, { DATABASE_URL: url });
  },
});

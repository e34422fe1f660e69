import * as z from "zod";
import { UserError } from "../../base/errors.js";
import { createToken } from "../../control/access/tokens.js";
import { ensureRole, listUsers } from "../../control/access/users.js";
import type { Control } from "../../control/control.js";
import { cancelRun } from "../../control/flow/cancel.js";
import { SYSTEM } from "../../control/model/event.js";
import { projectOfRepository, rivalForSlug } from "../../control/repositories/repositories.js";
import { launchPlan } from "../../control/runs/launch.js";
import { viewRun } from "../../control/views/runs.js";
import { integrationFindings } from "../../integrations/status.js";
import type { Installation } from "../stack-facts.js";
import {
  type AdminAnswer,
  type AdminInput,
  type AdminOperation,
  AdminOperations,
  type AdminOutput,
  SMOKE_PROJECT,
} from "./protocol.js";
import { runnerNeeds } from "./runner-needs.js";
import { smokePlan } from "./smoke-plan.js";

export interface AdminSetting {
  control: Control;
  installation: Installation;
  invite?(email: string): Promise<void>;
}

const TOKEN_DAYS = 30;

const HANDLERS: {
  [Name in AdminOperation]: (setting: AdminSetting, input: AdminInput<Name>) => Promise<AdminOutput<Name>>;
} = {
  describe: async ({ installation }) => installation,

  async admit({ control, invite }, { email }) {
    const user = await ensureRole(control, email.toLowerCase(), "admin");
    await invite?.(user.name);
    const request = { name: "slipway admin", owner: user.name, roles: [], days: TOKEN_DAYS };
    const { secret } = await createToken(control, request, SYSTEM);
    return { token: secret, expiresInDays: TOKEN_DAYS, invited: invite !== undefined };
  },

  async health({ control }) {
    const admins = (await listUsers(control)).filter((user) => user.roles.includes("admin")).length;
    return { admins, integrations: await integrationFindings(control) };
  },

  async project({ control }, { repository, pipelines }) {
    const project = await projectOfRepository(control, repository);
    const taken = pipelines.map(async (pipeline) => {
      const owner = await rivalForSlug(control, project, pipeline);
      return owner === undefined ? [] : [{ pipeline, owner }];
    });
    return { project, taken: (await Promise.all(taken)).flat() };
  },

  runnerNeeds: ({ control }) => runnerNeeds(control),

  async startSmoke({ control }, { secretDigest }) {
    const { id } = await launchPlan(control, {
      plan: smokePlan(secretDigest),
      project: SMOKE_PROJECT,
      source: { kind: "none" },
      commit: null,
      cause: { kind: "manual", actor: SYSTEM, reason: "slipway doctor --smoke" },
    });
    return { run: id };
  },

  viewRun: ({ control }, { run }) => viewRun(control, run),

  async cancelRun({ control }, { run }) {
    await cancelRun(control, run, SYSTEM, "slipway doctor stopped waiting");
    return {};
  },
};

const RequestSchema = z.object({ op: z.keyof(z.object(AdminOperations)), input: z.unknown() });

function perform<Name extends AdminOperation>(setting: AdminSetting, op: Name, input: unknown): Promise<unknown> {
  return HANDLERS[op](setting, AdminOperations[op].input.parse(input) as AdminInput<Name>);
}

export async function administer(setting: AdminSetting, request: unknown): Promise<AdminAnswer> {
  try {
    const { op, input } = RequestSchema.parse(request);
    return { result: await perform(setting, op, input) };
  } catch (error) {
    if (error instanceof UserError) return { refused: error.message };
    if (!(error instanceof z.ZodError)) throw error;
    return { refused: error.issues.map(({ path, message }) => `${path.join(".")} ${message}`).join("; ") };
  }
}

import { Invalid } from "../../base/errors.js";
import { compile } from "../../machine/compile.js";
import { openHost } from "../connection/local.js";
import { prepare } from "../launch/prepare.js";
import type { Cli } from "../terminal/cli.js";
import type { LaunchOptions } from "../terminal/options.js";
import { wantsColour } from "../terminal/terminal.js";
import { costOf, costText, givenDurations } from "./cost-view.js";
import { planJson, planMermaid, planText } from "./plan-view.js";
import { printWarnings } from "./run.js";

export type PlanOptions = LaunchOptions & { asl?: boolean; mermaid?: boolean; cost?: boolean; minutes?: string[] };

export async function plan(cli: Cli, path: string, options: PlanOptions): Promise<void> {
  const views = (["asl", "mermaid", "cost"] as const).filter((view) => options[view]);
  if (views.length > 1) throw new Invalid(`Give --${views[0]} or --${views[1]}, not both`);
  if (options.minutes && !options.cost) throw new Invalid("--minutes needs --cost");
  const { control } = await openHost(cli, options, { onlyReads: true });
  // A run on AWS has more jobs: those that copy artifacts to the stages.
  const planner = options.cost ? { ...control, accounts: { ...control.accounts, enabled: true } } : control;
  const { plans, warnings } = await prepare(cli, planner, path, options, true);
  // Always compile, so that `plan` refuses a plan beyond AWS's limits just as a run would.
  const compiled = plans.flatMap(({ plan }) => compile(plan, control.engine.host).machines);
  printWarnings(cli, warnings);

  if (options.asl) {
    const document = { machines: [...new Map(compiled.map((machine) => [machine.name, machine])).values()] };
    cli.print(document, () => JSON.stringify(document, null, 2));
    return;
  }
  const durations = givenDurations(
    options.minutes ?? [],
    plans.map(({ plan }) => plan),
  );
  const shown = plans.map((one) => ({ ...one, cost: options.cost ? costOf(one.plan, durations) : undefined }));

  const asJson = ({ plan, environment, cost }: (typeof shown)[number]) => ({
    ...planJson(plan),
    environment,
    ...(options.mermaid && { mermaid: planMermaid(plan) }),
    cost,
  });
  const asText = ({ plan, environment, cost }: (typeof shown)[number]): string => {
    const name = environment ? `${plan.name} in ${environment}` : plan.name;
    if (cost) return costText(name, cost);
    return options.mermaid ? planMermaid(plan) : planText({ ...plan, name }, { colour: wantsColour(cli, cli.stdout) });
  };
  cli.print(cli.json && { plans: shown.map(asJson), diagnostics: warnings }, () => shown.map(asText).join("\n"));
}

import { expect, it } from "vitest";
import { matchesWildcard } from "../../lib/base/wildcard.js";
import { decisionsOn } from "../../lib/control/model/approval.js";
import { covers, parseRoles } from "../../lib/control/model/rights.js";
import { eventually, pipelineFile } from "../support/sandbox.js";
import { bearer, installation, REPOSITORY } from "./support/installation.js";

/** The pipelines `api` and `web`, whose first revisions wait for two approvals. */
async function waiting() {
  const api = await installation();
  const { protection } = await api.call("protect", { stage: "*", minApprovals: 2 });
  const file = pipelineFile({ steps: [{ name: "Sign off", type: "SLIPWAY:APPROVAL:MANUAL" }] });
  await api.push({ ".slipway/api/pipeline.yaml": file, ".slipway/web/pipeline.yaml": file });
  const request = await eventually("both requests", async () => {
    const { approvals } = await api.call("listApprovals");
    return approvals.length === 2 && approvals.find(({ name }: any) => name === "api");
  });
  const token = async (name: string, ...roles: string[]) =>
    bearer((await api.call("createServiceToken", { name, ...parseRoles(roles) })).secret);
  return { ...api, rule: protection.id, request, token };
}

it("shows a limited role the rules and freezes of its own pipelines only", async () => {
  const { call, send, token } = await waiting();
  const limited = await token("limited", `viewer@${REPOSITORY}:api`);
  for (const [name, more] of Object.entries({
    all: {},
    own: { pipeline: "a*" },
    other: { pipeline: "web" },
    neighbour: { pipeline: "web", project: REPOSITORY },
  })) {
    await call("freeze", { name, stage: "*", reason: "Busy", ...more });
    await call("protect", { stage: "*", approvers: [name], ...more });
  }
  const { freezes } = (await send("GET", "/api/freezes", limited)).body;
  const { protections } = (await send("GET", "/api/protections", limited)).body;
  expect(freezes.map(({ name }: any) => name)).toEqual(["all", "own"]);
  expect(protections.flatMap(({ approvers }: any) => approvers).sort()).toEqual(["all", "own"]);
  expect((await send("GET", "/api/secrets", limited)).body.error.message).toMatch(/viewer, which limited has only for/);
});

it("warns of approvers whose roles, or whose teams' roles, do not let them approve there", async () => {
  const { call, token, signedIn } = await waiting();
  await token("robot", "operator");
  await signedIn("kim@example.com");
  await call("saveTeam", { name: "empty", roles: ["approver"] });
  await call("saveTeam", { name: "api", members: ["kim@example.com"], ...parseRoles([`approver@${REPOSITORY}:api`]) });
  const warnings = async (pipeline: string, ...approvers: string[]) =>
    (await call("protect", { stage: "*", pipeline, approvers })).warnings;
  expect(await warnings("api", "@api", "kim@example.com")).toEqual([]);
  expect(await warnings("*", "@api", "@empty", "kim@example.com", "robot")).toEqual([
    `Nobody in @api has the role approver for web in ${REPOSITORY}.`,
    "Nobody in @empty has the role approver.",
    `kim@example.com lacks the role approver for web in ${REPOSITORY}.`,
    "robot lacks the role approver.",
  ]);
});

it("puts the rules that changed under a run in its evidence, and finds them by its stage", async () => {
  const { call, rule, request } = await waiting();
  await call("freeze", { name: "sale", stage: "*", pipeline: "api", reason: "Busy" });
  await call("freeze", { name: "sale", stage: "*", pipeline: "web", reason: "Busy" });
  await call("unfreeze", { name: "sale" });
  await call("unprotect", { id: rule });
  const verbs = (events: any[]) => events.map(({ summary }) => summary.split(" ")[0]).sort();
  const { events } = await call("readAudit", { kind: "protection", name: "api", stage: request.stage });
  expect(verbs(events)).toEqual(["Added", "Changed", "Removed", "Set"]);
  const { evidence } = await call("getEvidence", { run: request.run });
  expect(verbs(evidence.ruleChanges)).toEqual(["Changed", "Removed", "Set"]);
});

it("lists an approval once in the evidence, though a changed rule carries it to a new request", async () => {
  const { call, rule, request } = await waiting();
  await call("approve", { approval: request.id });
  await call("protect", { stage: "*" });
  await call("unprotect", { id: rule });
  const { evidence } = await call("getEvidence", { run: request.run });
  const rows = decisionsOn(evidence.approvals.filter(({ kind }: any) => kind === "protection"));
  expect(rows.filter(({ by }) => by !== "")).toMatchObject([{ verdict: "approved", takes: "2 approvals" }]);
  expect(rows).toContainEqual(expect.objectContaining({ verdict: "met by earlier approvals", takes: "1 approval" }));
});

it("reads a rule's names as a role's, and refuses a pattern that it would take for plain text", async () => {
  const { call } = await installation();
  expect(covers({ project: "acme/(shop|site)" }, { project: "acme/site" })).toBe(true);
  const names = ["prod-us", "prod-eu1", "prod-eu12", "prod-"];
  expect(names.filter((name) => matchesWildcard("p*-(us|eu?)", name))).toEqual(["prod-us", "prod-eu1"]);
  for (const stage of ["prod-[12]", "!dev", "us|eu", "(prod"])
    await expect(call("protect", { stage }), stage).rejects.toThrow(/must be one name or glob/);
});

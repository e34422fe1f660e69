import type { Recorder } from "./aws-calls.js";
import { jsonReply } from "./proxy.js";

const BUILDS = {
  "Linux/Small": "L-9D07B6EF",
  "Linux/Medium": "L-2DC20C30",
  "Linux/Large": "L-4DDC4A99",
  "ARM/Small": "L-5ED1D25B",
  // Made up: Slipway finds this one by its name.
  "ARM/Medium": "L-00000001",
  "ARM/Large": "L-596BEAB4",
};

/** The emulator has no Service Quotas. These are a new account's, and a test may change them. */
export function newAccountQuotas(interceptors: Recorder["interceptors"]) {
  const values: Record<string, number> = {
    vcpus: 6,
    roles: 40,
    ...Object.fromEntries(Object.keys(BUILDS).map((name) => [name, 0])),
  };
  const listed = (service: string) =>
    service === "fargate"
      ? [{ QuotaCode: "L-3032A538", Value: values.vcpus }]
      : Object.entries(BUILDS).map(([name, QuotaCode]) => ({
          QuotaCode,
          QuotaName: `Concurrently running builds for ${name} environment`,
          Value: values[name],
        }));
  interceptors.set("servicequotas:GetServiceQuota", async ({ ServiceCode, QuotaCode }) => {
    const Quota = listed(ServiceCode).find((one) => one.QuotaCode === QuotaCode);
    return Quota ? jsonReply(200, { Quota }) : jsonReply(400, { __type: "NoSuchResourceException" });
  });
  interceptors.set("servicequotas:ListAWSDefaultServiceQuotas", async ({ ServiceCode }) =>
    jsonReply(200, { Quotas: listed(ServiceCode).map((quota) => ({ ...quota, Value: 1 })) }),
  );
  interceptors.set("iam:GetAccountSummary", async () => {
    const entries = Object.entries({ Roles: values.roles, RolesQuota: 1000 }).map(
      ([key, value]) => `<entry><key>${key}</key><value>${value}</value></entry>`,
    );
    const result = `<GetAccountSummaryResult><SummaryMap>${entries.join("")}</SummaryMap></GetAccountSummaryResult>`;
    return {
      status: 200,
      headers: { "content-type": "text/xml" },
      body: Buffer.from(`<GetAccountSummaryResponse>${result}</GetAccountSummaryResponse>`),
    };
  });
  return values;
}

import { expect, onTestFinished, test } from "vitest";
import { startIdentityProvider } from "../api/support/identity-provider.js";
import { installation } from "../api/support/installation.js";
import { eventually, pipelineFile, Sandbox } from "../support/sandbox.js";
import { button, link, newTab, openDashboard, PHONE, shows } from "./support/browser.js";
import { SIGN_OFF } from "./support/busy-shop.js";

test("a link to a request leads through the identity provider and back, and only a user gets in", async () => {
  let issuer = "";
  const slipway = await installation({
    async signIn(url) {
      const provider = await startIdentityProvider({ url });
      onTestFinished(provider.close);
      issuer = provider.issuer;
      return { issuer };
    },
  });
  await slipway.call("saveUser", { name: "approver@example.com", roles: ["approver"] });
  await slipway.push({ ".slipway/api/pipeline.yaml": pipelineFile({ steps: [SIGN_OFF] }) });
  const requests = async () => (await slipway.call("listApprovals")).approvals;
  await expect.poll(requests, { timeout: 45_000 }).toHaveLength(1);
  const address = `/approvals/${(await requests())[0].id}`;

  const page = await newTab(slipway.url, { viewport: PHONE, otherOrigin: issuer });
  async function signInAs(login: string): Promise<void> {
    await page.locator("[name=login]").fill(login);
    await button(page, "Sign in").click();
  }
  await page.goto(address);
  await signInAs("approver@example.com");
  await button(page, "Approve").click();
  await shows(page.getByRole("alert"), "Approved by approver@example.com");
  expect(page.url()).toBe(slipway.url + address);

  await page.route("/auth/logout", (route) => route.fulfill({ status: 503 }), { times: 1 });
  await button(page, "Sign out").click();
  await shows(page.locator(".toasts"), "you are still signed in");
  await button(page, "Sign out").click();
  await link(page, "Sign in").waitFor();
  await page.context().clearCookies({ name: /^_session/ });
  await page.goto(address);
  await signInAs("stranger@example.com");
  await page.waitForURL("/signed-out");
  await shows(page.getByRole("main"), "stranger@example.com is not a user of this installation");
});

test("the link that `slipway login` prints shows its code, and confirming signs the command line in", async () => {
  const sandbox = new Sandbox();
  sandbox.commit();
  const server = await sandbox.serve();
  const page = await openDashboard(server);
  const login = sandbox.start(["login", server.url]);
  const [, code = "", address = ""] = await eventually("the link", () =>
    /code (\S+):\s+(http\S+)\s/.exec(login.output()),
  );

  await page.goto(address);
  await shows(page.getByRole("main"), code);
  await button(page, "Confirm").click();
  expect((await login.done).stdout).toContain(`Signed in to ${server.url}`);
});

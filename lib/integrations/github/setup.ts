import { createHash } from "node:crypto";
import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { html, raw } from "hono/html";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import * as z from "zod";
import { messageOf } from "../../base/errors.js";
import type { Control } from "../../control/control.js";
import { publicUrl } from "../delivery/links.js";
import { sender, webUrl } from "./client.js";
import { gitHubConnection, saveCredentials } from "./connect.js";
import { findSetupLink, restoreSetupLink, SETUP_PATH, type SetupLink, useSetupLink } from "./setup-link.js";
import { GITHUB_WEBHOOK_PATH } from "./webhook.js";

const CALLBACK_PATH = `${SETUP_PATH}/callback`;
const MAX_APP_NAME = 34;

const STYLE = [
  ":root{color-scheme:light dark}",
  "body{font:1rem/1.5 system-ui,sans-serif;max-width:34rem;margin:15vh auto;padding:0 1rem}",
  "button{font:inherit;padding:.5rem 1rem;cursor:pointer}",
].join("");
const STYLE_HASH = createHash("sha256").update(STYLE).digest("base64");

const ConversionSchema = z.object({
  id: z.number(),
  name: z.string(),
  html_url: z.url({ protocol: /^https?$/ }),
  pem: z.string(),
  webhook_secret: z.string(),
});

function manifestOf(control: Control, { organization }: SetupLink): object {
  const url = publicUrl(control);
  return {
    name: `Slipway ${organization ?? control.settings.organization.slug}`.slice(0, MAX_APP_NAME),
    url,
    description: "Deploys pushes with the Slipway installation in our AWS account.",
    public: false,
    hook_attributes: { url: url + GITHUB_WEBHOOK_PATH, active: true },
    redirect_url: url + CALLBACK_PATH,
    default_events: ["push", "repository"],
    default_permissions: { metadata: "read", contents: "read", checks: "write" },
  };
}

/** The pages of GitHub's App manifest flow. The link's token is their only authority, and only the POST changes anything. */
export function gitHubSetupApp(control: Control): Hono {
  const github = webUrl(control.integrations?.github ?? {});

  async function page(c: Context, status: ContentfulStatusCode, title: string, body: unknown): Promise<Response> {
    const document = await html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>${title} · Slipway</title>
<style>${raw(STYLE)}</style>
<main><h1>${title}</h1>${body}</main>
</html>`;
    return c.html(document, status, {
      "content-security-policy": `default-src 'none'; style-src 'sha256-${STYLE_HASH}'; form-action 'self' ${new URL(github).origin}; frame-ancestors 'none'; base-uri 'none'`,
      "referrer-policy": "no-referrer",
      "cache-control": "no-store",
    });
  }

  const deadLink = (c: Context) =>
    page(
      c,
      403,
      "This link does not work",
      html`<p>It has been used or replaced, or is over an hour old. <code>slipway github setup</code> prints a new one.</p>`,
    );

  async function start(c: Context): Promise<Response> {
    const token = c.req.query("token") ?? "";
    const link = await findSetupLink(control, token);
    if (!link) return deadLink(c);
    const account = link.organization ? `/organizations/${encodeURIComponent(link.organization)}` : "";
    const body = html`
<p>This creates a private GitHub App for ${link.organization ?? "your personal account"}. It can read the repositories that you install it on, and report checks on their commits.</p>
<form method="post" action="${github}${account}/settings/apps/new?state=${token}">
  <input type="hidden" name="manifest" value="${JSON.stringify(manifestOf(control, link))}">
  <button>Continue to GitHub</button>
</form>`;
    return page(c, 200, "Connect GitHub", body);
  }

  async function confirm(c: Context): Promise<Response> {
    const { code = "", state = "" } = c.req.query();
    if (!(await findSetupLink(control, state))) return deadLink(c);
    const body = html`
<p>GitHub has created the App. Slipway will now fetch its key and store it, in place of any GitHub credentials that it has.</p>
<form method="post" action="${CALLBACK_PATH}">
  <input type="hidden" name="code" value="${code}">
  <input type="hidden" name="state" value="${state}">
  <button>Store the key</button>
</form>`;
    return page(c, 200, "Finish connecting GitHub", body);
  }

  async function finish(c: Context): Promise<Response> {
    const form = new URLSearchParams(await c.req.text());
    const link = await useSetupLink(control, form.get("state") ?? "");
    if (!link) return deadLink(c);
    try {
      const send = sender(gitHubConnection(control));
      const app = ConversionSchema.parse(
        await send("POST /app-manifests/{code}/conversions", { code: form.get("code") }),
      );
      await saveCredentials(
        control,
        { kind: "app", appId: app.id, privateKey: app.pem, webhookSecret: app.webhook_secret },
        link.actor,
      );
      const next = html`<p>One step is left: <a href="${app.html_url}/installations/new">install ${app.name} on your repositories</a>.</p>`;
      return await page(c, 200, "GitHub is connected", next);
    } catch (error) {
      await restoreSetupLink(control, link);
      const body = html`<p>${messageOf(error)}</p><p>Reload this page to try again. If that fails, delete the new App on GitHub and open the set-up link again.</p>`;
      return page(c, 502, "The App's key was not stored", body);
    }
  }

  return new Hono()
    .get(SETUP_PATH, start)
    .get(CALLBACK_PATH, confirm)
    .post(CALLBACK_PATH, bodyLimit({ maxSize: 4096 }), finish);
}

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { DAY } from "../../lib/base/time.js";
import { createToken } from "../../lib/control/access/tokens.js";
import { SYSTEM } from "../../lib/control/model/event.js";
import { bearer, installation } from "./support/installation.js";

const KIM = "kim@example.com";

it("shows a token once, and keeps neither it nor a secret's value in the state or the audit log", async () => {
  const { call, send, home } = await installation();
  const { token, secret } = await call("createServiceToken", { name: "nightly", roles: ["operator"] });
  await call("setSecret", { name: "KEY", value: "a-value-to-hide" });
  expect((await send("GET", "/api/me", bearer(secret))).body.actor).toEqual({ kind: "token", name: "nightly" });

  const { tokens } = await call("listTokens");
  expect(tokens).toContainEqual({ ...token, lastUsedAt: expect.any(String) });
  const files = readdirSync(home, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const stored = files.map((file) => readFileSync(join(file.parentPath, file.name), "latin1")).join();
  expect(stored).toContain("Created the token nightly");
  for (const hidden of [secret.slice(4), "a-value-to-hide"]) expect(stored).not.toContain(hidden);
});

it("ends a token when it is revoked or expires, and forgets it a month later", async () => {
  const { call, send, control } = await installation();
  const create = (name: string, days: number | null) => call("createServiceToken", { name, roles: ["viewer"], days });
  const made = [await create("revoked", 30), await create("short", 1), await create("lasting", null)];
  await expect(create("short", 1)).rejects.toThrow("A service token named short exists");
  const statuses = () =>
    Promise.all(made.map(async ({ secret }) => (await send("GET", "/api/me", bearer(secret))).status));
  const passDays = (days: number) => Object.assign(control, { clock: { now: () => Date.now() + days * DAY } });

  await call("revokeToken", { id: made[0].token.id });
  expect(await statuses()).toEqual([401, 200, 200]);
  passDays(1);
  expect(await statuses()).toEqual([401, 401, 200]);
  passDays(31);
  expect((await create("short", 1)).token.name).toBe("short");
});

it("gives a personal token its owner's present roles, and ends it with them for good", async () => {
  const { call, send, signedIn } = await installation();
  await signedIn("other@example.com", "admin");
  const mine = bearer(
    (await send("POST", "/api/me/tokens", await signedIn(KIM, "admin"), { name: "mine" })).body.secret,
  );
  await call("saveUser", { name: KIM, roles: ["viewer"] });
  expect((await send("GET", "/api/me", mine)).body).toEqual({ actor: { kind: "user", name: KIM }, roles: ["viewer"] });
  await call("removeUser", { name: "KIM@example.com" });
  await call("saveUser", { name: KIM, roles: ["admin"] });
  expect((await send("GET", "/api/me", mine)).status).toBe(401);
});

it("keeps people's tokens from each other, and limits their number", async () => {
  const { send, signedIn, control } = await installation();
  const [kim, lee] = [await signedIn(KIM, "viewer"), await signedIn("lee@example.com", "viewer")];
  const { token } = (await send("POST", "/api/me/tokens", kim, { name: "mine" })).body;
  expect((await send("GET", "/api/me/tokens", lee)).body.tokens).toEqual([]);
  expect((await send("DELETE", `/api/me/tokens/${token.id}`, lee)).status).toBe(404);

  for (let count = 1; count < 100; count++)
    await createToken(control, { name: "more", owner: KIM, roles: [], days: 1 }, SYSTEM);
  expect((await send("POST", "/api/me/tokens", kim, { name: "last" })).body.error.message).toMatch(/has 100 tokens/);
  expect((await send("DELETE", `/api/me/tokens/${token.id}`, kim)).status).toBe(200);
  expect((await send("POST", "/api/me/tokens", kim, { name: "last" })).status).toBe(200);
});

it("keeps an admin from locking themselves out, and a Slack member to one user", async () => {
  const { send, signedIn } = await installation();
  const kim = await signedIn(KIM, "admin");
  const save = async (user: object) => (await send("PUT", "/api/users", kim, user)).status;
  expect(await save({ name: KIM, roles: ["viewer"] })).toBe(409);
  expect((await send("DELETE", `/api/users?name=${KIM}`, kim)).status).toBe(409);
  expect(await save({ name: KIM, roles: ["admin"], slackUserId: "U123" })).toBe(200);
  expect(await save({ name: "lee@example.com", roles: ["approver"], slackUserId: "U123" })).toBe(409);
});

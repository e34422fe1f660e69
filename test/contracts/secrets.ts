import { randomUUID } from "node:crypto";
import { expect, it } from "vitest";
import type { Secrets } from "../../lib/control/ports.js";
import { type SecretRef, secretPath } from "../../lib/plan/scope.js";
import type { SecretGrant } from "../../lib/step-kit/protocol.js";

/** `redeem` does with a grant what a runner would. */
export function secretsContract(open: () => Secrets, redeem: (grant: SecretGrant) => Promise<Record<string, string>>) {
  const inProject = (project: string, name: string): SecretRef => ({ scope: { kind: "project", project }, name });
  const secretValue = async (ref: SecretRef) => (await redeem(await open().grant([ref], "job")))[secretPath(ref)];

  it("sets, replaces, lists and deletes a secret", async () => {
    const ref = inProject(`acme/${randomUUID()}`, "TOKEN");
    expect(await open().exists(ref)).toBe(false);
    await open().set(ref, "first");
    await open().set(ref, "second\nline é");
    expect(await secretValue(ref)).toBe("second\nline é");
    expect((await open().list(ref.scope)).map((secret) => secret.name)).toEqual(["TOKEN"]);
    expect([await open().delete(ref), await open().delete(ref), await open().exists(ref)]).toEqual([
      true,
      false,
      false,
    ]);
    expect(await open().list(ref.scope)).toEqual([]);
  });

  it("sets a secret again after deleting it", async () => {
    const ref = inProject(randomUUID(), "TOKEN");
    await open().set(ref, "old");
    await open().delete(ref);
    await open().set(ref, "new");
    expect(await secretValue(ref)).toBe("new");
  });

  it("keeps scopes apart", async () => {
    const project = randomUUID();
    await open().set(inProject(`${project}/inner`, "TOKEN"), "value");
    expect(await open().list({ kind: "project", project })).toEqual([]);
    expect(await open().exists({ scope: { kind: "environment", project, environment: "inner" }, name: "TOKEN" })).toBe(
      false,
    );
  });

  it("seals text so that only it can be read back", async () => {
    const plaintext = "hunter2 ".repeat(8000);
    const sealed = await open().seal(plaintext);
    expect(sealed).not.toContain("hunter2");
    expect(await open().unseal(sealed)).toBe(plaintext);
  });
}

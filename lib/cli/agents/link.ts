import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import * as z from "zod";
import { ErrorBodySchema, errorFrom } from "../../api/errors.js";
import { Invalid, messageOf, UserError } from "../../base/errors.js";
import { randomKey } from "../../base/hash.js";
import { VERSION } from "../../base/version.js";
import { readText, send } from "../../runner/transport/http.js";

const host = { name: hostname(), platform: process.platform, architecture: process.arch, version: VERSION };

const Offer = z.object({ ticket: z.string().nullable(), pollMs: z.number() });

/** An agent's requests to its installation, apart from those of its jobs. */
export class AgentLink {
  private key = "";
  private readonly keyFile: string;

  constructor(
    readonly origin: string,
    home: string,
  ) {
    this.keyFile = join(home, "agents", encodeURIComponent(origin));
  }

  get name(): string {
    return this.key.slice(0, this.key.lastIndexOf("."));
  }

  /** A service file may keep passing a used token, so a refused token is an error only if the agent has no key yet. */
  async signIn(token: string | undefined): Promise<void> {
    if (existsSync(this.keyFile)) this.key = readFileSync(this.keyFile, "utf8").trim();
    if (token !== undefined) {
      await this.register(token).catch((error: unknown) => {
        if (this.key === "")
          throw error instanceof UserError ? error : new UserError(`Cannot reach ${this.origin}: ${messageOf(error)}`);
      });
    }
    if (this.key === "")
      throw new Invalid(
        `This machine is not registered with ${this.origin}. Give --token, from \`slipway agent add\`.`,
      );
  }

  poll(hasRoom: boolean): Promise<z.infer<typeof Offer>> {
    return this.post("poll", { key: this.key, hasRoom }, Offer);
  }

  async leave(): Promise<void> {
    await this.post("leave", { key: this.key }, z.object({}));
  }

  private async register(token: string): Promise<void> {
    // Create the folder first, so that an unwritable folder does not waste the single-use token.
    mkdirSync(dirname(this.keyFile), { recursive: true, mode: 0o700 });
    const secret = randomKey();
    const { name } = await this.post("register", { token, secret }, z.object({ name: z.string() }));
    this.key = `${name}.${secret}`;
    writeFileSync(`${this.keyFile}.new`, this.key, { mode: 0o600 });
    renameSync(`${this.keyFile}.new`, this.keyFile);
  }

  private async post<T>(action: string, fields: object, answer: z.ZodType<T>): Promise<T> {
    const body = Buffer.from(JSON.stringify({ ...fields, host }));
    const response = await send(`${this.origin}/agent/${action}`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body,
    });
    const isJson = response.headers["content-type"]?.includes("json");
    const text = await readText(response);
    const document: unknown = isJson ? JSON.parse(text) : undefined;
    if (response.statusCode === 200 && isJson) return answer.parse(document);
    const refusal = ErrorBodySchema.safeParse(document).data;
    throw refusal
      ? errorFrom(refusal)
      : new UserError(`${this.origin} answered ${response.statusCode}, and not as Slipway does. Check the address.`);
  }
}

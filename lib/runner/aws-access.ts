import { timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { messageOf, UserError } from "../base/errors.js";
import { randomKey, sha256 } from "../base/hash.js";
import { MINUTE } from "../base/time.js";
import type { Assignment, AwsCredentials, AwsRole, CredentialGrant } from "../step-kit/protocol.js";
import type { AwsClientConfig } from "../step-kit/step.js";
import type { Masker } from "./masking/masker.js";
import { without } from "./process/environment.js";

/** More than the 15 minutes before expiry at which an SDK may ask again, so that it always gets fresh credentials. */
const RENEW_BEFORE_MS = 20 * MINUTE;

const CREDENTIAL_SOURCES =
  /^(?:AWS_(?:ACCESS_KEY|SECRET_|SESSION_TOKEN|SECURITY_TOKEN|CREDENTIAL_|PROFILE|DEFAULT_PROFILE|ROLE_|WEB_IDENTITY_|CONTAINER_|BEARER_TOKEN)|AMAZON_(?:ACCESS_KEY|SECRET_|SESSION_TOKEN))/;

/** One job's AWS credentials, for the runner's own clients and the job's processes. They are fetched on first use. */
export class AwsAccess {
  private readonly grants = new Map<AwsRole, Promise<CredentialGrant>>();
  private readonly tokens = new Map<AwsRole, string>();
  private server: Promise<Server> | undefined;

  constructor(
    private readonly job: { assignment: Assignment; folder: string; masker: Masker; log(line: string): void },
    private readonly fetchGrant: (role: AwsRole) => Promise<CredentialGrant>,
  ) {}

  async clientConfig(role: AwsRole): Promise<AwsClientConfig> {
    const { kind } = await this.grant(role);
    const region = this.region(role);
    if (kind === "none") throw new UserError("This job may not call AWS. A local run needs --aws for that.");
    if (kind === "ambient") return { region };
    const credentials = async () => {
      const fresh = await this.credentials(role);
      return { ...fresh, expiration: new Date(fresh.expiration) };
    };
    return { region, credentials };
  }

  /** The machine's variables, changed so that a process finds this role's credentials and no others. */
  async environment(inherited: NodeJS.ProcessEnv, role: AwsRole | undefined): Promise<NodeJS.ProcessEnv> {
    // A missing role must not fail a script that never calls AWS. A script that does gets the error from the endpoint.
    const { kind } = await this.grant(role ?? "stage").catch(() => ({ kind: "temporary" }));
    const region = role && { AWS_REGION: this.region(role), AWS_DEFAULT_REGION: this.region(role) };
    if (kind === "ambient") return { ...inherited, ...region };
    return {
      ...without(inherited, CREDENTIAL_SOURCES),
      ...region,
      AWS_CONFIG_FILE: join(this.job.folder, "aws-config"),
      AWS_SHARED_CREDENTIALS_FILE: join(this.job.folder, "aws-credentials"),
      BOTO_CONFIG: join(this.job.folder, "boto-config"),
      AWS_EC2_METADATA_DISABLED: "true",
      ...(kind === "temporary" && role && (await this.endpoint(role))),
    };
  }

  async close(): Promise<void> {
    const server = await this.server?.catch(() => undefined);
    server?.close().closeAllConnections();
  }

  private region(role: AwsRole): string {
    const { target, home } = this.job.assignment;
    return (role === "stage" ? (target ?? home) : home).region;
  }

  private grant(role: AwsRole): Promise<CredentialGrant> {
    const known = this.grants.get(role);
    if (known) return known;
    const fetched = this.fetchGrant(role).then((grant) => {
      if (grant.kind !== "temporary") return grant;
      this.job.masker.add(grant.credentials.secretAccessKey);
      this.job.masker.add(grant.credentials.sessionToken);
      return grant;
    });
    this.grants.set(role, fetched);
    fetched.catch(() => this.grants.delete(role));
    return fetched;
  }

  private async credentials(role: AwsRole): Promise<AwsCredentials> {
    const known = this.grant(role);
    let grant = await known;
    if (grant.kind === "temporary" && Date.parse(grant.credentials.expiration) - Date.now() < RENEW_BEFORE_MS) {
      if (this.grants.get(role) === known) this.grants.delete(role);
      const old = grant;
      grant = await this.grant(role).catch((error: unknown) => {
        if (Date.parse(old.credentials.expiration) <= Date.now()) throw error;
        this.grants.set(role, known);
        return old;
      });
    }
    if (grant.kind !== "temporary") throw new UserError("This job has no AWS role");
    return grant.credentials;
  }

  private async listen(): Promise<Server> {
    const server = createServer((request, response) => void this.answer(request, response));
    await once(server.listen(0, "127.0.0.1"), "listening");
    return server;
  }

  /** Serves credentials over HTTP as ECS does, so that every AWS SDK and the CLI can renew them. */
  private async endpoint(role: AwsRole): Promise<Record<string, string>> {
    this.server ??= this.listen();
    const { port } = (await this.server).address() as AddressInfo;
    const token = this.tokens.get(role) ?? randomKey();
    this.tokens.set(role, token);
    this.job.masker.add(token);
    return {
      AWS_CONTAINER_CREDENTIALS_FULL_URI: `http://127.0.0.1:${port}/credentials`,
      AWS_CONTAINER_AUTHORIZATION_TOKEN: token,
    };
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const reply = (status: number, body: object): void => {
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    };
    const given = Buffer.from(sha256(request.headers.authorization ?? ""));
    const [role] = [...this.tokens].find(([, token]) => timingSafeEqual(given, Buffer.from(sha256(token)))) ?? [];
    if (!role) return reply(403, { Code: "AccessDenied", Message: "The token is not this job's" });
    try {
      const { accessKeyId, secretAccessKey, sessionToken, expiration } = await this.credentials(role);
      reply(200, {
        AccessKeyId: accessKeyId,
        SecretAccessKey: secretAccessKey,
        Token: sessionToken,
        Expiration: expiration,
      });
    } catch (error) {
      this.job.log(`AWS credentials are not to be had: ${messageOf(error)}`);
      reply(400, { Code: "AccessDenied", Message: messageOf(error) });
    }
  }
}

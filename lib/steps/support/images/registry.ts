import { setTimeout as sleep } from "node:timers/promises";
import { messageOf, UserError } from "../../../base/errors.js";
import { sha256 } from "../../../base/hash.js";
import type { Target } from "../../../plan/plan.js";
import { registryHost } from "../../../plan/resources.js";
import type { AwsRole } from "../../../step-kit/protocol.js";
import type { StepContext } from "../../../step-kit/step.js";
import { connect, present } from "../aws.js";

export interface Manifest {
  bytes: Buffer;
  mediaType: string;
  digest: string;
}

const MANIFEST_TYPES = [
  "application/vnd.oci.image.index.v1+json",
  "application/vnd.oci.image.manifest.v1+json",
  "application/vnd.docker.distribution.manifest.list.v2+json",
  "application/vnd.docker.distribution.manifest.v2+json",
].join(", ");
const ATTEMPTS = 4;

/** A temporary failure, which is worth retrying. */
class Interruption extends UserError {}

/** One repository, through the OCI distribution API, which moves manifests byte for byte and so keeps digests. */
export class Repository {
  private constructor(
    readonly origin: URL,
    readonly name: string,
    /** `user:password` in base64, as both HTTP and Docker's config file want it. */
    readonly token: string,
    private readonly signal: AbortSignal,
    /** What to do about a repository that is missing or closed. */
    private readonly remedy: string,
  ) {}

  static async open(context: StepContext, role: AwsRole, place: Target & { repository: string }): Promise<Repository> {
    const ecr = await connect((await import("@aws-sdk/client-ecr")).ECR, context, role, { region: place.region });
    const { authorizationData } = await ecr.getAuthorizationToken({});
    const token = present(authorizationData?.[0]?.authorizationToken, "a registry token");
    context.addSecret(token);
    // When AWS_ENDPOINT_URL points at an emulator, images must not go to the real ECR either.
    const { SLIPWAY_REGISTRY_ENDPOINT, AWS_ENDPOINT_URL } = process.env;
    const origin = new URL(SLIPWAY_REGISTRY_ENDPOINT || AWS_ENDPOINT_URL || `https://${registryHost(place)}`);
    const remedy = context.assignment.ownCredentials
      ? `Create the repository ${place.repository}, with rights for your own AWS credentials: a run on this machine does not.`
      : "`slipway bootstrap` creates repositories and the rights to them.";
    return new Repository(origin, place.repository, token, context.signal, remedy);
  }

  /** The repository's address as a container engine writes it. */
  get address(): string {
    return `${this.origin.host}/${this.name}`;
  }

  manifest(reference: string): Promise<Manifest | undefined> {
    return this.retrying(async () => {
      const response = await this.request(
        "GET",
        `manifests/${reference}`,
        { headers: { accept: MANIFEST_TYPES } },
        404,
      );
      const bytes = Buffer.from(await response.arrayBuffer());
      if (response.status === 404) return undefined;
      return { bytes, mediaType: response.headers.get("content-type") ?? "", digest: `sha256:${sha256(bytes)}` };
    });
  }

  async putManifest(reference: string, { bytes, mediaType, digest }: Manifest): Promise<void> {
    const init = { headers: { "content-type": mediaType }, body: new Uint8Array(bytes) };
    try {
      await this.retrying(() => this.send("PUT", `manifests/${reference}`, init));
    } catch (error) {
      // ECR refuses an immutable tag a second time, even for the same manifest: after a lost answer, or a race.
      const stored = await this.manifest(reference).catch(() => undefined);
      if (stored?.digest !== digest) throw error;
    }
  }

  /** Streams the blob across unless it is here already. The registry checks it against its digest. */
  copyBlob(source: Repository, { digest, size }: { digest: string; size: number }): Promise<void> {
    return this.retrying(async () => {
      if ((await this.request("HEAD", `blobs/${digest}`, {}, 404)).ok) return;
      const started = await this.send("POST", "blobs/uploads/", {});
      const location = new URL(started.headers.get("location") ?? "", started.url);
      location.searchParams.set("digest", digest);
      const { body } = await source.request("GET", `blobs/${digest}`, {});
      const headers = { "content-type": "application/octet-stream", "content-length": String(size) };
      // Forbid redirects, or fetch keeps the whole body in memory in case it has to resend it.
      const init = { headers, body, duplex: "half", redirect: "error", window: null } as const;
      await this.send("PUT", location, init);
    });
  }

  private async send(method: string, path: string | URL, init: RequestInit): Promise<Response> {
    const response = await this.request(method, path, init);
    await response.arrayBuffer();
    return response;
  }

  private async request(method: string, path: string | URL, init: RequestInit, allowed?: number): Promise<Response> {
    const url = new URL(path, new URL(`/v2/${this.name}/`, this.origin));
    const login = url.origin === this.origin.origin ? { authorization: `Basic ${this.token}` } : undefined;
    const headers = { ...(init.headers as Record<string, string>), ...login };
    const response = await fetch(url, { ...init, method, headers, signal: this.signal }).catch((error: Error) => {
      this.signal.throwIfAborted();
      throw new Interruption(`${this.address} cannot be reached: ${messageOf(error.cause ?? error)}`);
    });
    if (response.ok || response.status === allowed) return response;

    const said = (await response.text()).trim().slice(0, 500);
    const message = `${this.address} answered ${method} ${url.pathname} with ${response.status} ${said}`;
    if (response.status >= 500 || response.status === 429) throw new Interruption(message);
    const unprepared = response.status === 403 || said.includes("NAME_UNKNOWN");
    throw new UserError(unprepared ? `${message}\n${this.remedy}` : message);
  }

  private async retrying<T>(action: () => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await action();
      } catch (error) {
        if (!(error instanceof Interruption) || attempt === ATTEMPTS) throw error;
        await sleep(250 * 2 ** attempt, undefined, { signal: this.signal });
      }
    }
  }
}

import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import * as z from "zod";
import { messageOf } from "../../../base/errors.js";
import { sha256 } from "../../../base/hash.js";
import { shellQuote } from "../../../base/text.js";
import { normaliseName, terraformStatePrefix } from "../../../plan/resources.js";
import type { StepContext } from "../../../step-kit/step.js";
import { unless } from "../aws.js";
import { whileRenewing } from "../renewal.js";
import { connectS3, usesPathStyle } from "../s3.js";

const PROFILE = "slipway-state";

const lockFile = z.object({ ID: z.string(), Who: z.string(), Operation: z.string(), Created: z.string() });

/** A module's state in the installation's bucket, which the `home` role reaches while providers act as the stage. */
export class Backend {
  private readonly bucket: string;
  private readonly key: string;

  constructor(
    private readonly context: StepContext,
    stateKey: string | undefined,
  ) {
    const { name, stage, jobKey, jobName, terraformStateBucket } = context.assignment;
    const step = jobKey === jobName ? normaliseName(jobName) || sha256(jobName).slice(0, 12) : jobKey;
    this.bucket = terraformStateBucket;
    this.key = stateKey ?? `${terraformStatePrefix(name, stage ?? "")}${step}.tfstate`;
  }

  get url(): string {
    return `s3://${this.bucket}/${this.key}`;
  }

  /**
   * Gives `use` the options for `init` and the environment for every command. A saved plan records the backend's
   * settings, so they name only a profile, whose credentials are renewed in a file. They leave out `encrypt`, which
   * would put S3's own key in place of the bucket's KMS key.
   */
  async open<T>(use: (initOptions: string[], env: Record<string, string>) => Promise<T>): Promise<T> {
    const { region } = await this.context.aws("home");
    // Where providers have the machine's own credentials, Terraform finds the same ones for the backend.
    const hasOwnRole = (await this.context.aws("stage")).credentials !== undefined;
    const credentials = hasOwnRole && (await connectS3(this.context, "home")).config.credentials;
    const access = {
      bucket: this.bucket,
      region,
      ...(usesPathStyle() && { use_path_style: "true" }),
      ...(credentials && { profile: PROFILE }),
    };
    const settings = Object.entries({ ...access, key: this.key, use_lockfile: "true" });
    const options = settings.map(([name, value]) => `-backend-config=${name}=${value}`);
    // For `terraform_remote_state`. Terraform ignores the variable unless the module declares it.
    const env = { TF_VAR_slipway_state: JSON.stringify(access) };
    if (!credentials) return use(options, env);

    const [profiles, file] = [
      join(this.context.scratch, "state-profile"),
      join(this.context.scratch, "state-credentials"),
    ];
    await writeFile(profiles, `[${PROFILE}]\ncredential_process = cat ${shellQuote(file)}\n`);
    const produce = async () => {
      const { accessKeyId, secretAccessKey, sessionToken, expiration } = await credentials();
      return {
        Version: 1,
        AccessKeyId: accessKeyId,
        SecretAccessKey: secretAccessKey,
        SessionToken: sessionToken,
        Expiration: expiration,
      };
    };
    return whileRenewing(this.context, file, produce, () =>
      use(options, { ...env, AWS_SHARED_CREDENTIALS_FILE: profiles }),
    );
  }

  /** After a failure or cancel: saves state that could not be written, and says what needs a person. */
  async aftermath(folder: string, program: string): Promise<string[]> {
    const notes: string[] = [];
    try {
      const s3 = await connectS3(this.context, "home");
      const locked = await unless(["NoSuchKey"], s3.getObject({ Bucket: this.bucket, Key: `${this.key}.tflock` }));
      if (locked) {
        const lock = lockFile.parse(JSON.parse((await locked.Body?.transformToString()) ?? ""));
        notes.push(
          `The state ${this.url} is locked: lock ${lock.ID}, taken by ${lock.Who} at ${lock.Created} for ${lock.Operation}. ` +
            `Once you are sure that nothing is running, free it with \`${program} force-unlock ${lock.ID}\`, or delete ${this.url}.tflock.`,
        );
      }
      const unsaved = join(folder, "errored.tfstate");
      if (existsSync(unsaved)) {
        await s3.putObject({ Bucket: this.bucket, Key: `${this.key}.errored`, Body: await readFile(unsaved) });
        notes.push(
          `The new state could not be written. It is in ${this.url}.errored: restore it with \`${program} state push\`.`,
        );
      }
    } catch (error) {
      this.context.log(`The state could not be checked for a leftover lock: ${messageOf(error)}`);
    }
    return notes;
  }
}

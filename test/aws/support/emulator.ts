import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { condaBin, installedTool } from "../../support/installed-tools.js";

export const ACCOUNT = "000000000000";
export const REGION = "us-east-1";

export interface Emulator {
  endpoint: string;
  /** For an SDK client's constructor. An access key of 12 digits acts in that account. */
  config: {
    endpoint: string;
    region: string;
    credentials: { accessKeyId: string; secretAccessKey: string };
    forcePathStyle: true;
  };
  /** Points a process's SDK at the emulator. */
  env: Record<string, string>;
  log(): string;
  stop(): Promise<void>;
}

export const testTool = (name: string) => installedTool(`python/bin/${name}`);

/** Puts Node 24 first, which Lambda and the Fargate image run, whichever Node runs the tests. */
export const withNode24 = (path = process.env.PATH) => `${condaBin("node24")}:${path}`;

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** Starts an empty ministack on a free loopback port. `settings` are its environment variables. */
export async function startEmulator(settings: Record<string, string> = {}): Promise<Emulator> {
  const folder = mkdtempSync(join(tmpdir(), "slipway-emulator-"));
  const logFile = join(folder, "log");
  const output = openSync(logFile, "a");
  const port = await freePort();
  const endpoint = `http://127.0.0.1:${port}`;
  const child = spawn(testTool("ministack"), [], {
    detached: true,
    stdio: ["ignore", output, output],
    env: {
      PATH: withNode24(),
      HOME: folder,
      TMPDIR: folder,
      BIND_HOST: "127.0.0.1",
      MINISTACK_HOST: "127.0.0.1",
      GATEWAY_PORT: String(port),
      LOG_LEVEL: "WARNING",
      SFTP_ENABLED: "0",
      IOT_MTLS_ENABLED: "0",
      // Given a Docker daemon, the emulator would start containers in it and remove those that it takes for its own.
      DOCKER_HOST: `unix://${folder}/no-docker.sock`,
      AWS_EC2_METADATA_DISABLED: "true",
      AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
      ...settings,
    },
  });
  const exited = once(child, "exit");
  const running = () => child.exitCode === null && child.signalCode === null;
  // The whole group, because Lambda functions run as the emulator's children.
  const kill = () => running() && process.kill(-child.pid!, "SIGKILL");
  process.once("exit", kill);

  const emulator: Emulator = {
    endpoint,
    config: {
      endpoint,
      region: REGION,
      credentials: { accessKeyId: "test", secretAccessKey: "test" },
      forcePathStyle: true,
    },
    env: {
      AWS_ENDPOINT_URL: endpoint,
      AWS_REGION: REGION,
      AWS_ACCESS_KEY_ID: "test",
      AWS_SECRET_ACCESS_KEY: "test",
      AWS_EC2_METADATA_DISABLED: "true",
      AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
    },
    log: () => readFileSync(logFile, "utf8"),
    async stop() {
      process.off("exit", kill);
      kill();
      await exited;
      rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
    },
  };

  const deadline = Date.now() + 120_000;
  while (running() && Date.now() < deadline) {
    const health = await fetch(`${endpoint}/_ministack/health`).catch(() => undefined);
    if (health?.ok) return emulator;
    await sleep(100);
  }
  const log = emulator.log();
  await emulator.stop();
  throw new Error(`The emulator did not start:\n${log}`);
}

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { createSecureServer } from "node:http2";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { temporaryFolder } from "../../support/folders.js";

/** How many functions a new AWS account may run at once. */
const CONCURRENCY = 10;
const CALL_MS = 150;

/** API Gateway in a new account, in front of `target`. Over HTTP/2 a browser does not keep to six requests at once. */
export async function smallAccountGateway(target: string) {
  const [key, cert] = ["key.pem", "cert.pem"].map((name) => join(temporaryFolder(), name)) as [string, string];
  const selfSigned = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1".split(" ");
  execFileSync("openssl", [...selfSigned, "-keyout", key, "-out", cert], { stdio: "ignore" });

  const state = { paths: [] as string[], throttled: [] as string[], peak: 0, failing: /^$/ };
  let running = 0;
  const server = createSecureServer(
    { key: readFileSync(key), cert: readFileSync(cert) },
    async (incoming, outgoing) => {
      state.paths.push(incoming.url);
      if (running === CONCURRENCY || state.failing.test(incoming.url)) {
        state.throttled.push(incoming.url);
        outgoing.writeHead(503, { "content-type": "application/json" }).end('{"message":"Service Unavailable"}');
        return;
      }
      state.peak = Math.max(state.peak, ++running);
      await delay(CALL_MS);
      const headers = Object.fromEntries(
        Object.entries(incoming.headers).filter(([name]) => !/^:|^origin$/.test(name)),
      );
      const call = request(target + incoming.url, { method: incoming.method, headers }, (answer) => {
        running--;
        const { connection: _, "keep-alive": __, "transfer-encoding": ___, ...kept } = answer.headers;
        answer.pipe(outgoing.writeHead(answer.statusCode!, kept));
      });
      incoming.pipe(call.on("error", () => outgoing.destroy()));
    },
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return Object.assign(state, { url: `https://127.0.0.1:${(server.address() as AddressInfo).port}` });
}

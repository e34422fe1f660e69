import { AsyncLocalStorage } from "node:async_hooks";
import { isDeepStrictEqual } from "node:util";
import { Ajv2020 } from "ajv/dist/2020.js";
import type { Hono } from "hono";
import { PATH_FIELD } from "../../../lib/api/http/request.js";
import { openApiDocument } from "../../../lib/api/openapi.js";
import type { Route } from "../../../lib/api/route.js";
import { routes } from "../../../lib/api/routes/index.js";
import type { Control } from "../../../lib/control/control.js";

const CHANGES = {
  records: ["put", "delete"],
  blobs: ["put", "delete"],
  secrets: ["set", "delete"],
  engine: ["register", "start", "answer", "stop", "removeIfIdle"],
  compute: ["start", "stop"],
  notifier: ["publish"],
};

/** Watches an API at work: an answer must be as documented and hold no more, and a GET or HEAD must change nothing. */
export function contract() {
  const document = JSON.parse(JSON.stringify(openApiDocument(routes)));
  const ajv = new Ajv2020({ strict: false }).addSchema(document, "api");
  const reading = new AsyncLocalStorage<string | undefined>();
  const breaches: string[] = [];
  /** The operations that have succeeded, each with the last address that it was called at. */
  const succeeded = new Map<string, string>();

  function check(method: string, { pathname, search }: URL, body: unknown): void {
    const [name, route] = Object.entries<Route>(routes).find(
      ([, route]) =>
        route.method === method && new RegExp(`^${route.path.replace(PATH_FIELD, "[^/]+")}$`).test(pathname),
    )!;
    succeeded.set(name, pathname + search);
    const operation = `${encodeURIComponent(route.path.replaceAll("/", "~1"))}/${method.toLowerCase()}`;
    if (!ajv.validate(`api#/paths/${operation}/responses/200/content/application~1json/schema`, body))
      breaches.push(`${name}: ${ajv.errorsText()}`);
    else if (!isDeepStrictEqual(route.output.parse(body), body))
      breaches.push(`${name} answers with a field that it does not declare: ${JSON.stringify(body)}`);
  }

  return {
    breaches,
    succeeded,

    around: (app: Hono) => ({
      async fetch(request: Request) {
        const reads = request.method === "GET" || request.method === "HEAD";
        request.headers.delete("accept-encoding");
        const response = await reading.run(reads ? request.url : undefined, () => app.fetch(request));
        const url = new URL(request.url);
        if (response.ok && request.method !== "HEAD" && url.pathname.startsWith("/api/"))
          check(request.method, url, await response.clone().json());
        return response;
      },
    }),

    watch(control: Control): void {
      for (const [name, methods] of Object.entries(CHANGES)) {
        const port = (control as any)[name];
        for (const method of methods) {
          const real = port[method].bind(port);
          port[method] = (...args: any[]) => {
            const stampsToken = args[0]?.partition === "tokens" && args[1]?.data.lastUsedAt;
            if (reading.getStore() && !stampsToken) breaches.push(`${reading.getStore()} called ${name}.${method}`);
            return real(...args);
          };
        }
      }
    },
  };
}

import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { Validator } from "@seriousme/openapi-schema-validator";
import { describe, expect, it } from "vitest";
import { ErrorBodySchema } from "../../lib/api/errors.js";
import { hasBody, PATH_FIELD, pathFields } from "../../lib/api/http/request.js";
import type { Route } from "../../lib/api/route.js";
import { routes } from "../../lib/api/routes/index.js";
import { UserError } from "../../lib/base/errors.js";
import { localClient } from "../../lib/cli/connection/connect.js";
import { SYSTEM } from "../../lib/control/model/event.js";
import { setVariable } from "../../lib/control/settings/variables.js";
import { approval, blueprint, pipeline } from "../control/support/pipelines.js";
import { temporaryFolder } from "../support/folders.js";
import { writeFiles } from "../support/git-repository.js";
import { installation } from "./support/installation.js";

describe("an error", () => {
  it("has one shape, and names its cause", async () => {
    const { send, admin } = await installation();
    const deep = `{"project":"a","inputs":{"a":${"[".repeat(100_000)}${"]".repeat(100_000)}}}`;
    const cases: [string, unknown, number, RegExp][] = [
      ["GET /api/runs?limit=0", undefined, 400, /^limit: /],
      ["GET /api/runs?limt=1", undefined, 400, /Unknown field "limt".*limit/],
      ["GET /api/runs?after=%00", undefined, 400, /^after: /],
      ["PUT /api/projects?name=a", {}, 400, /in a JSON body/],
      ["PUT /api/secrets/A", '{"value":"hidden', 400, /^The body is not valid JSON\.$/],
      ["PUT /api/projects", "[]", 400, /must be a JSON object/],
      ["PUT /api/projects", { name: "a\u001b[2J" }, 400, /no control characters/],
      ["PUT /api/projects", { name: "\ud800" }, 400, /must be Unicode text/],
      ["PUT /api/projects", { name: "語".repeat(100) }, 400, /name: is too long/],
      ["PUT /api/secrets/A", { value: "é".repeat(40_000) }, 400, /64 KiB/],
      ["POST /api/blueprints/a/runs", deep, 400, /nested more than 32/],
      ["POST /api/blueprints/a/runs", { project: "a", inputs: { a: "a".repeat(40_000) } }, 400, /32 KiB/],
      ["GET /api/runs/none", undefined, 404, /no run "none"/],
      ["DELETE /api/runs", undefined, 404, /no route DELETE \/api\/runs/],
      ["POST /elsewhere", {}, 404, /nothing at POST/],
      ["POST /api/me/logins", {}, 403, /A token cannot/],
      ["PUT /api/integrations/github", { token: "a" }, 409, /Only an installation/],
      ["POST /api/blueprint-checks", { text: "a".repeat(2 ** 21) }, 413, /at most 2 MiB/],
    ];
    for (const [request, body, status, message] of cases) {
      const [method = "", path = ""] = request.split(" ");
      const answer = await send(method, path, admin, body);
      expect([answer.status, ErrorBodySchema.parse(answer.body).error.message], request).toEqual([
        status,
        expect.stringMatching(message),
      ]);
    }
    const form = await send("PUT", "/api/projects", { ...admin, "content-type": "text/plain" }, { name: "a" });
    expect(form.body.error.message).toContain("Content-Type: application/json");
  });

  it("that is unexpected tells the server's log and not the caller", async () => {
    const { send, admin, control, errors } = await installation();
    control.secrets.list = () => Promise.reject(new Error("inner detail"));
    const { status, body, text } = await send("GET", "/api/secrets?stage=qa", admin);
    expect([status, body.error.code, text.includes("inner detail")]).toEqual([500, "internal", false]);
    expect(errors.splice(0)).toEqual([expect.stringMatching(/^GET \/api\/secrets failed: Error: inner detail\n +at /)]);
  });

  it("says so where an answer would not fit in a Lambda's result", async () => {
    const { send, admin, control } = await installation();
    for (let n = 0; n < 50; n++) await setVariable(control, { kind: "global" }, `V${n}`, '"'.repeat(60_000), SYSTEM);
    const plain = await send("GET", "/api/variables", { ...admin, "accept-encoding": "identity" });
    expect(plain.body.error).toEqual({ code: "too_large", message: expect.stringContaining("gzip") });
    expect((await send("GET", "/api/variables", admin)).body.variables).toHaveLength(50);
  });
});

it("answers odd values in any field with a refusal or a result, and never with a failure of its own", async () => {
  const { control, call, push } = await installation();
  const run = await push(pipeline({ steps: [approval()] }));
  const project = "acme/shop";
  await call("saveBlueprint", { project, name: "ship", text: blueprint() });
  const usual: Record<string, unknown> = {
    ...{ run, job: "1.0", project, pipeline: "api", stage: "staging", ref: "main", reason: "why", revision: 1 },
    ...{ name: "ship", blueprint: "ship", title: "a", text: "a", value: "a", roles: ["viewer"], tags: [], id: "a" },
    ...{
      approval: "a",
      release: "a",
      repository: project,
      token: "a",
      botToken: "xoxb-a",
      signingSecret: "a",
      hash: "a".repeat(64),
    },
  };
  const odd = [
    "",
    "..",
    "__proto__",
    "constructor",
    "--help",
    "a/b",
    "%",
    "\0",
    "\udc00",
    "語".repeat(250),
    -1,
    1e308,
    null,
    [],
    {},
  ];
  const client = localClient(control, { kind: "user", name: "kim" });
  const failures: string[] = [];
  for (const [name, route] of Object.entries<Route>(routes)) {
    const fields = Object.entries(route.input.shape);
    const needed = fields
      .filter(([, schema]) => !schema.safeParse(undefined).success)
      .map(([field]) => [field, usual[field]]);
    for (const [field] of fields) {
      for (const value of odd) {
        await client.call(route, { ...Object.fromEntries(needed), [field]: value }).catch((error) => {
          if (!(error instanceof UserError)) failures.push(`${name} with ${field} ${JSON.stringify(value)}: ${error}`);
        });
      }
    }
  }
  expect(failures).toEqual([]);
});

it("describes every route in a valid OpenAPI document", async () => {
  const { send, admin } = await installation();
  const { body: document, text } = await send("GET", "/api/openapi.json", admin);
  expect(await new Validator().validate(document)).toEqual({ valid: true });
  for (const [, name = ""] of text.matchAll(/"\$ref":"([^"]*)"/g))
    expect(Object.keys(document.components.schemas)).toContain(name.replace("#/components/schemas/", ""));

  for (const [name, route] of Object.entries<Route>(routes)) {
    const {
      operationId,
      parameters,
      requestBody,
      "x-role": role,
    } = document.paths[route.path][route.method.toLowerCase()];
    const inBody = hasBody(route) ? Object.keys(requestBody.content["application/json"].schema.properties) : [];
    const inPath = parameters
      .filter((parameter: any) => parameter.in === "path")
      .map((parameter: any) => parameter.name);
    expect([operationId, role, inPath.sort()]).toEqual([name, route.role, pathFields(route).sort()]);
    expect([...parameters.map((parameter: any) => parameter.name), ...inBody].sort()).toEqual(
      Object.keys(route.input.shape).sort(),
    );
  }
  const shapes = Object.keys(document.paths).map((path) => path.replace(PATH_FIELD, "{}"));
  expect(new Set(shapes).size).toBe(shapes.length);
});

describe("the dashboard's files", () => {
  async function withDashboard() {
    const folder = temporaryFolder();
    const script = "console.log(1)";
    writeFiles(folder, { "private.js": "private", "site/index.html": "<head></head>" });
    writeFiles(folder, { "site/assets/main-1.js": script, "site/assets/main-1.js.gz": gzipSync(script) });
    return { ...(await installation({ dashboardDir: join(folder, "site") })), script };
  }

  it("come under a policy that allows nothing inline and nothing from another host, as every answer does", async () => {
    const { send, admin } = await withDashboard();
    for (const [path, identity] of [
      ["/runs/1", {}],
      ["/api/runs", admin],
      ["/api/runs", {}],
      ["/assets/none.js", {}],
    ] as const) {
      const headers = Object.fromEntries((await send("GET", path, identity)).headers);
      expect(headers["content-security-policy"]!.split("; ")).toEqual([
        "default-src 'none'",
        "script-src 'self'",
        "style-src 'self'",
        "img-src 'self' data:",
        "connect-src 'self'",
        "base-uri 'none'",
        "form-action 'self'",
        "frame-ancestors 'none'",
        "require-trusted-types-for 'script'",
      ]);
      expect(headers).toMatchObject({
        "cache-control": "no-store",
        "x-content-type-options": "nosniff",
        "strict-transport-security": "max-age=31536000",
      });
    }
  });

  it("are sent compressed to whoever takes that, and none from outside their folder", async () => {
    const { send, script } = await withDashboard();
    for (const [accepted, encoding] of [
      ["gzip", "gzip"],
      ["identity", null],
    ] as const) {
      const { text, headers } = await send("GET", "/assets/main-1.js", { "accept-encoding": accepted });
      expect([text, headers.get("content-encoding")]).toEqual([script, encoding]);
      expect(headers.get("cache-control")).toContain("immutable");
    }
    for (const name of ["..%2F..%2Fprivate.js", "..%252F..%252Fprivate.js", "..%255C..%255Cprivate.js"])
      expect((await send("GET", `/assets/${name}`, { "accept-encoding": "identity" })).text).not.toContain("private");
  });
});

import { Hono, type MiddlewareHandler } from "hono";
import { compress } from "hono/compress";
import { HTTPException } from "hono/http-exception";
import { Forbidden, NotFound, ServiceDown, UserError } from "../base/errors.js";
import { distPath } from "../base/installed.js";
import { mapValues } from "../base/json.js";
import type { Control } from "../control/control.js";
import { grants, rolesAt } from "../control/model/rights.js";
import { bearerOf, type Caller, type Gate } from "./auth/gate.js";
import { saveUserFor } from "./auth/invitations.js";
import { type LocalSignIn, localGate } from "./auth/local.js";
import { type OidcSignIn, oidcGate } from "./auth/oidc.js";
import { callRoute, lacksRole } from "./call.js";
import { dashboardFiles, type PageData } from "./dashboard-files.js";
import { errorResponse, Unauthenticated } from "./errors.js";
import { readInput } from "./http/input.js";
import { limitBody, securityHeaders, withinLambdaResult } from "./http/middleware.js";
import { PATH_FIELD, pathFields } from "./http/request.js";
import { jsonResponse } from "./http/response.js";
import { MAX_BODY_BYTES } from "./limits.js";
import { openApiDocument } from "./openapi.js";
import type { Route } from "./route.js";
import { routes } from "./routes/index.js";
import { anywhere } from "./subjects.js";

export interface AppOptions {
  control: Control;
  signIn: LocalSignIn | OidcSignIn;
  /** Apps that authenticate their own callers and limit their own bodies, so they skip the API's checks. */
  mounts?: Hono[];
  /** The origins to which the content security policy lets a browser upload release files. */
  blobOrigins?: string[];
  dashboardDir?: string;
  /** Gets the errors that are not the caller's fault, each with its request and its stack. */
  onError?(report: string): void;
}

type Api = { Variables: { caller: Caller } };

/** Runs before the body is read, so an unauthenticated request costs only one lookup. */
function authorize(gate: Gate, route: Pick<Route, "role" | "about" | "needsSignIn">): MiddlewareHandler<Api> {
  const { role, about, needsSignIn } = route;
  return async (context, next) => {
    const caller = await gate.identify(context);
    if (!caller) {
      throw new Unauthenticated(
        bearerOf(context) ? "The token is unknown, expired or revoked." : "You are not signed in.",
      );
    }
    // Whether a limited role covers this very call depends on the input, and `callRoute` decides that.
    if (!grants(about ? rolesAt(caller) : caller.roles, role)) throw lacksRole(role, caller.actor, caller);
    if (needsSignIn && !caller.signedIn) throw new Forbidden("A token cannot do this. Sign in to the dashboard.");
    context.set("caller", caller);
    await next();
  };
}

function api({ control, signIn }: AppOptions, gate: Gate): Hono<Api> {
  const app = new Hono<Api>();
  const served: Record<string, Route> = signIn.kind === "oidc" ? { ...routes, saveUser: saveUserFor(signIn) } : routes;
  // API Gateway does not compress responses. A local server skips compression, which would only cost time.
  if (signIn.kind === "oidc") app.use("/api/*", withinLambdaResult, compress());

  // The first match answers, so `/things/new` must come before `/things/{id}`.
  for (const route of Object.values(served).sort((a, b) => pathFields(a).length - pathFields(b).length)) {
    const path = route.path.replace(PATH_FIELD, ":$1");
    app.on(route.method, path, authorize(gate, route), limitBody(MAX_BODY_BYTES), async (context) => {
      const caller = context.get("caller");
      return jsonResponse(await callRoute(control, route, await readInput(route, context.req), caller.actor, caller));
    });
  }
  const anyone = authorize(gate, { role: "viewer", about: anywhere });
  app.get("/api/openapi.json", anyone, () => jsonResponse(openApiDocument(routes)));
  app.all("/api/*", anyone, ({ req }) => {
    throw new NotFound(`There is no route ${req.method} ${req.path}. See /api/openapi.json.`);
  });
  return app;
}

/** The API and the dashboard, for Lambda and `slipway serve` alike. */
export function createApp(options: AppOptions): Hono {
  const { control, signIn, mounts = [], dashboardDir = distPath("dashboard"), onError = console.error } = options;
  const gate = signIn.kind === "local" ? localGate(control, signIn) : oidcGate(control, signIn);
  const app = new Hono();

  app.use(securityHeaders({ https: signIn.kind === "oidc", blobOrigins: options.blobOrigins ?? [] }));
  for (const mount of mounts) app.route("/", mount);
  app.use((context, next) => {
    gate.checkSource(context);
    return next();
  });
  if (gate.pages) app.route("/", gate.pages);
  app.route("/", api(options, gate));
  const operations = mapValues<Route, PageData["routes"][string]>(routes, ({ method, path, role, about }) => ({
    method,
    path,
    role,
    isLimitable: about !== undefined,
  }));
  app.route("/", dashboardFiles(dashboardDir, { signIn: signIn.kind, routes: operations }));

  app.notFound(({ req }) => errorResponse(new NotFound(`There is nothing at ${req.method} ${req.path}.`)));
  app.onError((error, { req }) => {
    if (error instanceof HTTPException) return error.getResponse();
    if (!(error instanceof UserError || error instanceof ServiceDown))
      onError(`${req.method} ${new URL(req.url).pathname} failed: ${error.stack}`);
    return errorResponse(error);
  });
  return app;
}

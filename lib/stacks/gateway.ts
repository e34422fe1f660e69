import { Stack } from "aws-cdk-lib";
import { AccessLogFormat } from "aws-cdk-lib/aws-apigateway";
import {
  HttpApi,
  HttpMethod,
  HttpRoute,
  HttpRouteKey,
  HttpStage,
  LogGroupLogDestination,
} from "aws-cdk-lib/aws-apigatewayv2";
import { HttpLambdaIntegration } from "aws-cdk-lib/aws-apigatewayv2-integrations";
import { Construct } from "constructs";
import type { FunctionKind } from "../aws/names.js";
import type { Functions } from "./functions.js";
import { acknowledge, logGroup } from "./support.js";

const ROUTES: [FunctionKind, HttpRouteKey][] = [
  ["webhook", HttpRouteKey.with("/webhooks/github", HttpMethod.POST)],
  ["slack", HttpRouteKey.with("/webhooks/slack", HttpMethod.POST)],
  ["broker", HttpRouteKey.with("/runner/{proxy+}", HttpMethod.ANY)],
  ["api", HttpRouteKey.DEFAULT],
];

/** The access log has no query string or headers, because they could hold a token. */
const ACCESS_LOG = {
  requestId: "$context.requestId",
  ip: "$context.identity.sourceIp",
  method: "$context.httpMethod",
  path: "$context.path",
  status: "$context.status",
  milliseconds: "$context.responseLatency",
  error: "$context.integrationErrorMessage",
};

/** The installation's one public address. */
export class Gateway extends Construct {
  readonly url: string;
  /** For policies about managing the API. */
  readonly arn: string;
  private readonly api: HttpApi;

  constructor(scope: Construct, id: string, { installation }: { installation: string }) {
    super(scope, id);
    this.api = new HttpApi(this, "Api", { apiName: installation, createDefaultStage: false });
    this.url = this.api.apiEndpoint;
    this.arn = Stack.of(this).formatArn({ service: "apigateway", account: "", resource: `/apis/${this.api.apiId}*` });
    new HttpStage(this, "Stage", {
      httpApi: this.api,
      autoDeploy: true,
      // Bounds what a stranger's requests can cost.
      throttle: { rateLimit: 500, burstLimit: 1000 },
      accessLogSettings: {
        destination: new LogGroupLogDestination(logGroup(this, installation, "requests")),
        format: AccessLogFormat.custom(JSON.stringify(ACCESS_LOG)),
      },
    });
  }

  routeTo(functions: Functions): void {
    for (const [kind, routeKey] of ROUTES) {
      const integration = new HttpLambdaIntegration(kind, functions.byKind[kind]);
      acknowledge(new HttpRoute(this, `${kind}Route`, { httpApi: this.api, routeKey, integration }), {
        APIG4: "Each function checks its own callers: by a signature, a ticket, a token or a session.",
      });
    }
  }
}

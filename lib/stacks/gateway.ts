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
import { Domain } from "./domain.js";
import type { Functions } from "./functions.js";
import type { StackSettings } from "./settings.js";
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

/** The installation's one public API. */
export class Gateway extends Construct {
  /** For people, GitHub and Slack. */
  readonly url: string;
  /** API Gateway's own address, which always answers. Runners use it, so that no job depends on the team's DNS. */
  readonly endpoint: string;
  readonly domain?: Domain;
  /** For policies about managing the API. */
  readonly arn: string;
  private readonly api: HttpApi;

  constructor(scope: Construct, id: string, { settings }: { settings: StackSettings }) {
    super(scope, id);
    const { name: installation, domainName, certificateArn, hostedZoneId } = settings;
    this.api = new HttpApi(this, "Api", { apiName: installation, createDefaultStage: false });
    const stage = new HttpStage(this, "Stage", {
      httpApi: this.api,
      autoDeploy: true,
      // Bounds what a stranger's requests can cost.
      throttle: { rateLimit: 500, burstLimit: 1000 },
      accessLogSettings: {
        destination: new LogGroupLogDestination(logGroup(this, installation, "requests")),
        format: AccessLogFormat.custom(JSON.stringify(ACCESS_LOG)),
      },
    });
    if (domainName) this.domain = new Domain(this, "Domain", { domainName, certificateArn, hostedZoneId, stage });
    this.endpoint = this.api.apiEndpoint;
    this.url = this.domain?.url ?? this.endpoint;
    this.arn = Stack.of(this).formatArn({ service: "apigateway", account: "", resource: `/apis/${this.api.apiId}*` });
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

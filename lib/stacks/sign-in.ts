import { RemovalPolicy, Stack } from "aws-cdk-lib";
import {
  AccountRecovery,
  CfnManagedLoginBranding,
  FeaturePlan,
  ManagedLoginVersion,
  Mfa,
  OAuthScope,
  UserPool,
} from "aws-cdk-lib/aws-cognito";
import type { Function as LambdaFunction } from "aws-cdk-lib/aws-lambda";
import { Construct } from "constructs";
import type { SignInSettings } from "../aws/stack-facts.js";
import type { StackSettings } from "./settings.js";
import { acknowledge, arnOf, permit } from "./support.js";

/** Who vouches for people: the team's own provider, or a Cognito pool that only an admin can add to. */
export class SignIn extends Construct {
  readonly callbackUrl: string;
  private readonly provider: SignInSettings;
  private pool?: UserPool;

  constructor(scope: Construct, id: string, { settings, url }: { settings: StackSettings; url: string }) {
    super(scope, id);
    this.callbackUrl = `${url}/auth/callback`;
    this.provider =
      settings.oidcIssuer && settings.oidcClientId
        ? {
            issuer: settings.oidcIssuer,
            clientId: settings.oidcClientId,
            clientSecretName: settings.oidcClientSecretName,
            defaultRole: settings.oidcDefaultRole,
            trustUnverifiedEmail: settings.oidcTrustUnverifiedEmail,
            groupsClaim: settings.oidcGroupsClaim,
          }
        : this.cognito(settings.name, url);
  }

  /** What whoever wants to sign in as someone else would need. */
  get arns(): string[] {
    return [this.pool?.userPoolArn, this.clientSecretArn].filter((arn) => arn !== undefined);
  }

  private get clientSecretArn(): string | undefined {
    const { clientSecretName: name } = this.provider;
    return name === undefined ? undefined : arnOf(this, "secretsmanager", `secret:${name}-??????`);
  }

  /** Lets a function sign people in and invite them. */
  connect(lambda: LambdaFunction): void {
    lambda.addEnvironment("SLIPWAY_SIGN_IN", Stack.of(this).toJsonString(this.provider));
    if (this.pool) permit(lambda, ["cognito-idp:AdminCreateUser"], [this.pool.userPoolArn]);
    if (this.clientSecretArn) permit(lambda, ["secretsmanager:GetSecretValue"], [this.clientSecretArn]);
  }

  private cognito(installation: string, url: string): SignInSettings {
    const pool = new UserPool(this, "Users", {
      selfSignUpEnabled: false,
      signInAliases: { email: true },
      signInCaseSensitive: false,
      // Roles are tied to an e-mail address, so users may not change their address.
      standardAttributes: { email: { required: true, mutable: false } },
      passwordPolicy: {
        minLength: 12,
        requireLowercase: true,
        requireUppercase: true,
        requireDigits: true,
        requireSymbols: true,
      },
      mfa: Mfa.REQUIRED,
      mfaSecondFactor: { otp: true, sms: false },
      accountRecovery: AccountRecovery.EMAIL_ONLY,
      featurePlan: FeaturePlan.ESSENTIALS,
      userInvitation: {
        emailSubject: "Your Slipway account",
        emailBody: `Sign in at ${url} as {username}, with this temporary password: {####}`,
      },
      removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
    });
    acknowledge(pool, { COG8: "The Plus plan has no free tier. Every sign-in needs a second factor." });
    this.pool = pool;

    pool.addDomain("Domain", {
      cognitoDomain: { domainPrefix: `${installation}-${Stack.of(this).account}` },
      managedLoginVersion: ManagedLoginVersion.NEWER_MANAGED_LOGIN,
    });
    const client = pool.addClient("Dashboard", {
      authFlows: { userSrp: true },
      preventUserExistenceErrors: true,
      oAuth: {
        flows: { authorizationCodeGrant: true },
        scopes: [OAuthScope.OPENID, OAuthScope.EMAIL],
        callbackUrls: [this.callbackUrl],
      },
    });
    // A client without a style has no sign-in page.
    new CfnManagedLoginBranding(this, "Style", {
      userPoolId: pool.userPoolId,
      clientId: client.userPoolClientId,
      useCognitoProvidedValues: true,
    });
    return { issuer: pool.userPoolProviderUrl, clientId: client.userPoolClientId, userPoolId: pool.userPoolId };
  }
}

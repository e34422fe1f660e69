import { Stack, Token } from "aws-cdk-lib";
import { ApiMapping, DomainName, type HttpStage } from "aws-cdk-lib/aws-apigatewayv2";
import { Certificate, CertificateValidation, type ICertificate } from "aws-cdk-lib/aws-certificatemanager";
import { CfnRecordSet, HostedZone } from "aws-cdk-lib/aws-route53";
import { Construct } from "constructs";
import { Invalid } from "../base/errors.js";

interface DomainProps {
  domainName: string;
  certificateArn?: string;
  hostedZoneId?: string;
  stage: HttpStage;
}

/** A name of the team's own for the API. */
export class Domain extends Construct {
  readonly url: string;
  /** Where the name's DNS record must point. */
  readonly target: string;

  constructor(scope: Construct, id: string, props: DomainProps) {
    super(scope, id);
    const { domainName, hostedZoneId, stage } = props;
    const domain = new DomainName(this, "Name", { domainName, certificate: this.certificate(props) });
    new ApiMapping(this, "Mapping", { api: stage.api, domainName: domain, stage });
    if (hostedZoneId) {
      const aliasTarget = { dnsName: domain.regionalDomainName, hostedZoneId: domain.regionalHostedZoneId };
      new CfnRecordSet(this, "Record", { hostedZoneId, name: domainName, type: "A", aliasTarget });
    }
    this.url = `https://${domainName}`;
    this.target = domain.regionalDomainName;
  }

  private certificate({ domainName, certificateArn, hostedZoneId = "" }: DomainProps): ICertificate {
    if (certificateArn === undefined) {
      const validation = CertificateValidation.fromDns(HostedZone.fromHostedZoneId(this, "Zone", hostedZoneId));
      return new Certificate(this, "Certificate", { domainName, validation });
    }
    const { region } = Stack.of(this);
    // The CDK's command says where a stack without `env` is going.
    const destination = Token.isUnresolved(region) ? process.env.CDK_DEFAULT_REGION : region;
    const issuedIn = certificateArn.split(":")[3];
    if (destination && !Token.isUnresolved(certificateArn) && issuedIn !== destination) {
      throw new Invalid(
        `certificateArn is in ${issuedIn}, and API Gateway needs one in the stack's region, ${destination}.`,
      );
    }
    return Certificate.fromCertificateArn(this, "Certificate", certificateArn);
  }
}

import { Duration, RemovalPolicy } from "aws-cdk-lib";
import { AttributeType, BillingMode, Table } from "aws-cdk-lib/aws-dynamodb";
import { Key } from "aws-cdk-lib/aws-kms";
import { BlockPublicAccess, Bucket, BucketEncryption, type BucketProps, HttpMethods } from "aws-cdk-lib/aws-s3";
import { Construct } from "constructs";
import { CACHE_BLOBS } from "../plan/resources.js";
import { acknowledge } from "./support.js";

/** All that an installation remembers. Deleting the stack deletes none of it. */
export class Storage extends Construct {
  readonly table: Table;
  readonly bucket: Bucket;
  readonly stateBucket: Bucket;
  readonly sealKey: Key;

  constructor(scope: Construct, id: string, props: { dashboardUrl: string }) {
    super(scope, id);

    this.table = new Table(this, "Records", {
      partitionKey: { name: "pk", type: AttributeType.STRING },
      sortKey: { name: "sk", type: AttributeType.STRING },
      billingMode: BillingMode.PAY_PER_REQUEST,
      pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
      removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
    });

    // Old versions last as long as the table's backups, so that both can be restored to one moment.
    this.bucket = this.privateBucket("Blobs", Duration.days(35), {
      encryption: BucketEncryption.S3_MANAGED,
      cors: [
        {
          allowedOrigins: [props.dashboardUrl],
          allowedMethods: [HttpMethods.GET, HttpMethods.PUT],
          allowedHeaders: ["*"],
          maxAge: 3600,
        },
      ],
    });
    // No restore needs a swept cache, and its old version would be paid for.
    this.bucket.addLifecycleRule({ prefix: CACHE_BLOBS, noncurrentVersionExpiration: Duration.days(1) });
    this.stateBucket = this.privateBucket("TerraformState", Duration.days(365), {
      encryption: BucketEncryption.KMS_MANAGED,
      bucketKeyEnabled: true,
    });

    this.sealKey = new Key(this, "SealKey", {
      description: "Wraps the keys of the secret outputs of Slipway's jobs",
      removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
    });
    acknowledge(this.sealKey, {
      KMS5: "The key only wraps single-use data keys, and rotating it would triple its monthly price.",
    });
  }

  private privateBucket(id: string, keepOldVersions: Duration, props: BucketProps): Bucket {
    const bucket = new Bucket(this, id, {
      ...props,
      blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
      enforceSSL: true,
      versioned: true,
      removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
      lifecycleRules: [
        {
          noncurrentVersionExpiration: keepOldVersions,
          expiredObjectDeleteMarker: true,
          abortIncompleteMultipartUploadAfter: Duration.days(1),
        },
      ],
    });
    acknowledge(bucket, {
      S1: "Following a log polls the bucket, so access logs would outgrow the data. CloudTrail can record its use.",
    });
    return bucket;
  }
}

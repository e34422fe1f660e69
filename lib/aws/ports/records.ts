import { randomUUID } from "node:crypto";
import {
  type AttributeValue,
  DeleteItemCommand,
  type DynamoDBClient,
  GetItemCommand,
  PutItemCommand,
  QueryCommand,
} from "@aws-sdk/client-dynamodb";
import type { RecordKey, Records, StoredRecord } from "../../control/ports.js";
import { required, tolerate } from "../client.js";

type Item = Record<string, AttributeValue>;

function keyOf({ partition, sort }: RecordKey): Item {
  return { pk: { S: partition }, sk: { S: sort } };
}

function recordOf(item: Item): StoredRecord {
  return {
    partition: required(item.pk?.S, "a partition key"),
    sort: required(item.sk?.S, "a sort key"),
    version: Number(item.version?.N),
    value: JSON.parse(required(item.json?.S, "a record's value")),
  };
}

export function dynamoRecords(client: DynamoDBClient, table: string): Records {
  return {
    async get(key) {
      const found = await client.send(new GetItemCommand({ TableName: table, Key: keyOf(key), ConsistentRead: true }));
      return found.Item && recordOf(found.Item);
    },

    async put(key, value, expected) {
      // The SDK resends a write whose response was lost. This id lets the resend succeed and not look like a conflict.
      const writer = { S: randomUUID() };
      const put = new PutItemCommand({
        TableName: table,
        Item: { ...keyOf(key), version: { N: String(expected + 1) }, json: { S: JSON.stringify(value) }, writer },
        ConditionExpression: `${expected === 0 ? "attribute_not_exists(#version)" : "#version = :expected"} OR #writer = :writer`,
        ExpressionAttributeNames: { "#version": "version", "#writer": "writer" },
        ExpressionAttributeValues: {
          ":writer": writer,
          ...(expected !== 0 && { ":expected": { N: String(expected) } }),
        },
      });
      return (await tolerate(client.send(put), "ConditionalCheckFailedException")) !== undefined;
    },

    async delete(key) {
      await client.send(new DeleteItemCommand({ TableName: table, Key: keyOf(key) }));
    },

    async query({ partition, prefix = "", after, limit, descending = false }) {
      // DynamoDB refuses a cursor outside the prefix. Such a cursor lies before all matching records or after them.
      const inside = after !== undefined && after !== "" && after.startsWith(prefix);
      if (after !== undefined && !inside) {
        const beyond = Buffer.compare(Buffer.from(after), Buffer.from(prefix)) > 0;
        if (beyond !== descending) return { records: [] };
      }
      const page = await client.send(
        new QueryCommand({
          TableName: table,
          ConsistentRead: true,
          KeyConditionExpression: prefix === "" ? "pk = :pk" : "pk = :pk AND begins_with(sk, :prefix)",
          ExpressionAttributeValues: { ":pk": { S: partition }, ...(prefix !== "" && { ":prefix": { S: prefix } }) },
          ExclusiveStartKey: inside ? keyOf({ partition, sort: after }) : undefined,
          ScanIndexForward: !descending,
          Limit: limit,
        }),
      );
      return { records: (page.Items ?? []).map(recordOf), next: page.LastEvaluatedKey?.sk?.S };
    },
  };
}

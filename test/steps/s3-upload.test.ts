import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { scriptedAws } from "./support/scripted-aws.js";
import { runStep } from "./support/step-run.js";
import { zipOf } from "./support/zip.js";

const TYPE = "DEVRAMPS:S3:UPLOAD";
const params = { source_s3_url: "s3://bundles/site.zip", bucket: "site", delete: true };
const listing = (key: string, next = "") =>
  `<ListBucketResult><Contents><Key>${key}</Key></Contents>${next && `<NextContinuationToken>${next}</NextContinuationToken>`}</ListBucketResult>`;

function s3(bundle: Buffer, rest = {}) {
  return scriptedAws(TYPE, {
    "s3:GetObject": () => new Response(bundle),
    "s3:PutObject": "",
    "s3:ListBucket": listing("old.js"),
    "s3:DeleteObject": "<DeleteResult/>",
    ...rest,
  });
}

it("starts no page until every other file has arrived, and deletes last", async () => {
  const arrived: string[] = [];
  const aws = await s3(zipOf({ "index.html": "a", "app.js": "b", "about/INDEX.HTM": "c", "app.css": "d" }), {
    "s3:PutObject": async (_body: string, url: URL) => {
      if (url.pathname.includes("app")) await sleep(100);
      arrived.push(url.pathname);
      return "";
    },
  });
  expect((await runStep(TYPE, params)).outputs.file_count).toBe(4);
  expect(arrived.slice(0, 2).sort()).toEqual(["/site/app.css", "/site/app.js"]);
  expect(aws.actions().slice(-2)).toEqual(["ListBucket", "DeleteObject"]);
});

it("names both rights that a bucket with a KMS key needs, when one is refused", async () => {
  const body =
    "<Error><Code>AccessDenied</Code><Message>Not authorized to perform: kms:GenerateDataKey</Message></Error>";
  await s3(zipOf({ "app.js": "b" }), { "s3:PutObject": new Response(body, { status: 403 }) });
  expect((await runStep(TYPE, params)).error).toContain("need both kms:GenerateDataKey and kms:Decrypt");
});

it("keeps the names that `zip` wrote", async () => {
  const keys: string[] = [];
  const names = ["a\\b.txt", "c:d.txt", "menü/日本.txt"];
  await s3(zipOf(Object.fromEntries(names.map((name) => [name, "x"]))), {
    "s3:PutObject": (_body: string, url: URL) => {
      keys.push(decodeURIComponent(url.pathname));
      return "";
    },
  });
  await runStep(TYPE, params);
  expect(keys.sort()).toEqual(names.map((name) => `/site/${name}`));
});

it("publishes no page and deletes nothing when a file fails", async () => {
  const denied = new Response("<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>", {
    status: 403,
  });
  const aws = await s3(zipOf({ "index.html": "a", "app.js": "b" }), { "s3:PutObject": denied });
  expect((await runStep(TYPE, params)).error).toContain("S3 PutObject failed in eu-west-1: AccessDenied");
  expect(aws.actions()).toEqual(["GetObject", "PutObject"]);
});

it("reads every page of the listing, and the errors for single keys", async () => {
  const refused =
    "<DeleteResult><Error><Key>b</Key><Code>AccessDenied</Code><Message>Locked</Message></Error></DeleteResult>";
  await s3(zipOf({ "app.js": "b" }), {
    "s3:ListBucket": [listing("a", "more"), listing("b")],
    "s3:DeleteObject": ["<DeleteResult/>", refused],
  });
  expect((await runStep(TYPE, params)).error).toContain(
    "did not delete 1 of the old ones, such as b: AccessDenied: Locked",
  );
});

it.each([
  ["climbs out", zipOf({ "a.js": "", "../other/x": "" }), {}, "invalid relative path: ../other/x"],
  ["has an absolute path", zipOf({ "a.js": "", "/x": "" }), {}, "absolute path: /x"],
  ["has a link", zipOf({ "a.js": "", latest: "a.js" }, ["latest"]), {}, "latest in the bundle is a symbolic link"],
  ["is no zip file", Buffer.from("text"), {}, "s3://bundles/site.zip is not a zip file"],
  ["is empty", zipOf({}), {}, "has no files"],
  [
    "lacks source_path",
    zipOf({ "dist/a.js": "" }),
    { source_path: "build" },
    "has no files under build/. It has: dist/",
  ],
])("touches nothing if the bundle %s", async (_what, bundle, given, message) => {
  const aws = await s3(bundle);
  expect((await runStep(TYPE, { ...params, ...given })).error).toContain(message);
  expect(aws.actions()).toEqual(["GetObject"]);
});

import { expect, it } from "vitest";
import { scriptedAws, xmlRefusal } from "./support/scripted-aws.js";
import { runStep } from "./support/step-run.js";

const TYPE = "DEVRAMPS:CLOUDFRONT:INVALIDATE";
const invalidation = (status: string) => `<Invalidation><Id>I1</Id><Status>${status}</Status></Invalidation>`;

it("waits for room, and then until the invalidation is complete", async () => {
  const aws = await scriptedAws(TYPE, {
    "cloudfront:CreateInvalidation": [xmlRefusal("TooManyInvalidationsInProgress"), invalidation("InProgress")],
    "cloudfront:GetInvalidation": [invalidation("InProgress"), invalidation("Completed")],
  });
  const run = await runStep(TYPE, { distribution_id: "E1", paths: ["index.html", "/app/*"] });
  expect(run.outputs).toEqual({ invalidation_id: "I1" });
  expect(aws.actions()).toEqual(["CreateInvalidation", "CreateInvalidation", "GetInvalidation", "GetInvalidation"]);
  expect(aws.calls[1]!.input).toContain("<Path>/index.html</Path><Path>/app/*</Path>");
  expect(aws.calls[1]!.input).toContain("<CallerReference>job-1</CallerReference>");
});

it("asks for no more wildcards at a time than CloudFront can have in progress", async () => {
  const aws = await scriptedAws(TYPE, {
    "cloudfront:CreateInvalidation": (body: string) =>
      body.split("*").length > 16 ? xmlRefusal("TooManyInvalidationsInProgress") : invalidation("InProgress"),
    "cloudfront:GetInvalidation": invalidation("Completed"),
  });
  const paths = ["/index.html", ...Array.from({ length: 31 }, (_, index) => `/${index}/*`)];
  expect((await runStep(TYPE, { distribution_id: "E1", paths })).outputs).toEqual({ invalidation_id: "I1" });
  const sent = aws.inputs("cloudfront:CreateInvalidation").join();
  expect(sent.match(/(?<=<Path>)[^<]+/g)).toEqual(paths);
  expect(new Set(sent.match(/<CallerReference>[^<]+/g)).size).toBe(3);
  expect(aws.actions().at(-1)).toBe("GetInvalidation");
});

it("clears everything by default, and says what CloudFront said", async () => {
  const aws = await scriptedAws(TYPE, { "cloudfront:CreateInvalidation": xmlRefusal("NoSuchDistribution", 404) });
  expect((await runStep(TYPE, { distribution_id: "E1" })).error).toMatch(
    /CloudFront CreateInvalidation failed.*NoSuchDistribution/,
  );
  expect(aws.calls[0]!.input).toContain("<Path>/*</Path>");
});

it.each([
  ["/menu/café 🍰.html", "/menu/caf%C3%A9%20%F0%9F%8D%B0.html"],
  ["/[id]/100%.js", "/%5Bid%5D/100%25.js"],
  ["/a%20b/c+d@2x.png?v=1*", "/a%20b/c+d@2x.png?v=1*"],
  ["/js/runtime~main.js", "/js/runtime*"],
])("asks for %s as %s", async (path, sent) => {
  const aws = await scriptedAws(TYPE, {
    "cloudfront:CreateInvalidation": invalidation("InProgress"),
    "cloudfront:GetInvalidation": invalidation("Completed"),
  });
  await runStep(TYPE, { distribution_id: "E1", paths: path });
  expect(aws.calls[0]!.input).toContain(`<Path>${sent}</Path>`);
});

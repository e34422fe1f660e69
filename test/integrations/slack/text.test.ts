import fc from "fast-check";
import { expect, it } from "vitest";
import { codeBlock, escaped, inline } from "../../../lib/integrations/slack/text.js";

const awkward = fc.string({ unit: fc.constantFrom(..."<>&`\n a", "😀", "&amp;", "```"), maxLength: 60, size: "max" });
const unescaped = (text: string) => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
const SEEDED = { seed: 7, numRuns: 500 };

it("keeps as much of any text as fits, with no control character, half an entity or half a character", () => {
  const property = fc.property(awkward, fc.integer({ min: 1, max: 120 }), (text, limit) => {
    const result = escaped(text, limit);
    expect(result.length).toBeLessThanOrEqual(limit);
    expect(result).not.toMatch(/[<>]|&(?!amp;|lt;|gt;)|\p{Surrogate}/u);
    if (!result.endsWith("…")) return void expect(unescaped(result)).toBe(text);
    expect(text.startsWith(unescaped(result.slice(0, -1)))).toBe(true);
    expect(result.length).toBeGreaterThan(limit - "&amp;".length);
  });
  fc.assert(property, SEEDED);
});

it("lets no text end its code block", () => {
  const property = fc.property(awkward, (text) => {
    const block = codeBlock(text, 50);
    expect(block.length).toBeLessThanOrEqual(50);
    expect(block.match(/``+/g)).toEqual(["```", "```"]);
  });
  fc.assert(property, SEEDED);
});

it("puts inline text on one line", () => {
  expect(inline(" fix\r\n*Approved* by\u2028kim ")).toBe("fix *Approved* by kim");
});

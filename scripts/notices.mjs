import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

const LEGAL_FILE = /^(licen[cs]e|copying|notice)/i;
const RULE = "=".repeat(80);

function describe({ folder, name, version, license, author }) {
  const texts = readdirSync(folder)
    .filter((file) => LEGAL_FILE.test(file))
    .map((file) => readFileSync(join(folder, file), "utf8").trim());
  const by = author ? `, by ${author.name ?? author}` : "";
  const text = texts.join("\n\n") || `Published under the ${license} licence${by}, with no licence file of its own.`;
  return { title: `${name} ${version} (${license})`, text };
}

/** The licences of these packages. Packages with the same text share one copy of it. */
export function noticesFor(packages) {
  const titlesByText = new Map();
  for (const { title, text } of packages.map(describe)) {
    titlesByText.set(text, (titlesByText.get(text) ?? new Set()).add(title));
  }
  const sections = [...titlesByText].map(([text, titles]) => [RULE, ...titles, RULE, "", text].join("\n"));
  return `${["Slipway's bundles contain code from these packages.", ...sections].join("\n\n")}\n`;
}

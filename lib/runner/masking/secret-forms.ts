import { isJsonObject, type Json } from "../../base/json.js";
import { bashForms } from "./bash-forms.js";

/** Shorter lines or fields of a secret, such as `}` or `no`, are not masked: that would only hide ordinary text. */
const SHORTEST_PIECE = 4;

/** The texts that would give a secret away: itself, its lines and fields, and their usual encodings. */
export function secretForms(secret: Json): Buffer[] {
  const whole = typeof secret === "string" ? secret : JSON.stringify(secret);
  const fields = fieldsOf(typeof secret === "string" ? parseStructure(secret) : secret);
  const texts = [...new Set([whole, whole.trim(), ...fields])].filter(isTelling);
  const derived = texts.flatMap((text) => [...text.split(/[\r\n]+/), ...encodings(text)]).filter(isTelling);
  // A sensitive `true` or `null` is not masked: that would only hide ordinary text.
  if (secret === null || typeof secret === "boolean" || whole.trim() === "") return [];
  const forms = new Set([whole, ...texts, ...derived].map((form) => form.trim()));
  const quoted = [...new Set([whole, ...texts].map((text) => text.trim()))].flatMap(bashForms);
  return [...[...forms].map((form) => Buffer.from(form)), ...quoted.filter(({ length }) => length >= SHORTEST_PIECE)];
}

function isTelling(text: string): boolean {
  return text.trim().length >= SHORTEST_PIECE;
}

function parseStructure(text: string): Json {
  try {
    return /^\s*[[{"]/.test(text) ? (JSON.parse(text) as Json) : null;
  } catch {
    return null;
  }
}

function fieldsOf(data: Json): string[] {
  if (Array.isArray(data)) return data.flatMap(fieldsOf);
  if (isJsonObject(data)) return Object.values(data).flatMap(fieldsOf);
  return typeof data === "string" || typeof data === "number" ? [`${data}`] : [];
}

function encodings(text: string): string[] {
  const bytes = Buffer.from(text);
  const hex = bytes.toString("hex");
  return [...base64Forms(bytes), ...urlForms(bytes), ...jsonForms(text), hex, hex.toUpperCase()];
}

/** Base64 encodes three bytes at a time, so a secret has three encodings, depending on its offset. */
function base64Forms(bytes: Buffer): string[] {
  const anywhere = [0, 1, 2].map((offset) =>
    Buffer.concat([Buffer.alloc(offset), bytes])
      .toString("base64")
      .slice(Math.ceil((offset * 4) / 3), Math.floor(((offset + bytes.length) * 4) / 3)),
  );
  const alone = [bytes, Buffer.concat([bytes, Buffer.from("\n")])].map((content) => content.toString("base64"));
  return [...anywhere, ...alone].flatMap((form) => [form, form.replaceAll("+", "-").replaceAll("/", "_")]);
}

/** Encoders disagree on which punctuation to leave alone, on spaces and on the case of the digits. */
function urlForms(bytes: Buffer): string[] {
  const escaped = [/[^\w.~-]/g, /[^\w.~/-]/g, /[^\w.*-]/g, /[^\w.~!*'()-]/g, /[^\w.~!*'();/?:@&=+$,#-]/g];
  return escaped
    .map((pattern) => bytes.toString("latin1").replace(pattern, (byte) => `%${hexCode(byte, 2).toUpperCase()}`))
    .flatMap((form) => [form, form.replaceAll("%20", "+")])
    .flatMap((form) => [form, form.replace(/%../g, (code) => code.toLowerCase())]);
}

function jsonForms(text: string): string[] {
  const plain = JSON.stringify(text).slice(1, -1);
  const escaping = (pattern: RegExp): string => plain.replace(pattern, (unit) => `\\u${hexCode(unit, 4)}`);
  return [plain, plain.replaceAll("/", "\\/"), escaping(/[\u0080-\uffff]/g), escaping(/[<>&]/g)];
}

function hexCode(character: string, digits: number): string {
  return character.charCodeAt(0).toString(16).padStart(digits, "0");
}

export const MAX_BODY_BYTES = 2 * 1024 * 1024;
/** Parsers and validators recurse, so a much deeper body would overflow the stack. */
export const MAX_DEPTH = 32;
/** A Lambda's result is limited to 6 MB and holds the body as a JSON string, which at worst doubles its size. */
export const MAX_PAGE_BYTES = 2 * 1024 * 1024;

export const jsonBytes = (value: unknown): number => Buffer.byteLength(JSON.stringify(value));

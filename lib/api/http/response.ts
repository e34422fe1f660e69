/** Sets `Content-Length`, so that the compression middleware can skip short responses. */
export function jsonResponse(value: unknown, status = 200, more: Record<string, string> = {}): Response {
  const text = JSON.stringify(value);
  const headers = { ...more, "content-type": "application/json", "content-length": `${Buffer.byteLength(text)}` };
  return new Response(text, { status, headers });
}

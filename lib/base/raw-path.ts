// File names need not be UTF-8, so a raw path has one character for each byte.

export function toRaw(path: string): string {
  return Buffer.from(path).toString("latin1");
}

export function fromRaw(rawPath: string): string {
  return Buffer.from(rawPath, "latin1").toString();
}

/** A raw path under the ordinary path `root`, as the file system takes it. */
export function onDisk(root: string, rawPath: string): Buffer {
  return Buffer.concat([Buffer.from(`${root}/`), Buffer.from(rawPath, "latin1")]);
}

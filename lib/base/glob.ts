import picomatch from "picomatch";

/** What can make a segment stand for other names than itself. Parentheses alone do not: folders have them. */
const WILD = /[*?[{|]|!\(/;
const GROUP = /\||!\(/;
/** Each segment with two readings doubles the work, so the segments beyond this many readings get one. */
const MAX_READINGS = 256;

/** `[id]` and `{{name}}` are patterns, and also the names of real folders. Both readings match. */
function readingsOf(segment: string): string[] {
  const escaped = (special: RegExp) => segment.replace(special, (found) => (found.length > 1 ? found : `\\${found}`));
  const pattern = GROUP.test(segment) ? segment : escaped(/\\.|\[[^\]]+\]|[()+@!^$"]/g);
  return [...new Set([pattern, escaped(/\\.|[()+@!^$"|[\]{}]/g)])];
}

export function isGlob(path: string): boolean {
  return WILD.test(path);
}

/** Tests a whole path against any of the globs. Wildcards match dotfiles too. */
export function globMatcher(globs: string[]): (path: string) => boolean {
  const readings = globs.flatMap((glob) =>
    glob
      .split("/")
      .map(readingsOf)
      .reduce((heads, tails) =>
        tails.slice(0, heads.length < MAX_READINGS ? 2 : 1).flatMap((tail) => heads.map((head) => `${head}/${tail}`)),
      ),
  );
  const matches = picomatch(readings, { dot: true, nonegate: true, fastpaths: false, flags: "s", windows: false });
  return (path) => matches(path);
}

/** The folder that holds every match, or "" for the root. */
export function globBase(glob: string): string {
  const segments = glob.split("/");
  const wild = segments.findIndex(isGlob);
  return segments.slice(0, wild).join("/").replace(/\\(.)/g, "$1");
}

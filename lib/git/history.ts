export const MAX_COMPARED_COMMITS = 100;

/** Where a commit stands from another, given how many commits it adds and how many it lacks. */
export function relationOf(ahead: number, behind: number): "ahead" | "behind" | "identical" | "diverged" {
  if (ahead > 0) return behind > 0 ? "diverged" : "ahead";
  return behind > 0 ? "behind" : "identical";
}

/** False for what git would read as an option, a range or a search. No branch, tag or hash looks like that. */
export function isRefName(ref: string): boolean {
  return !/^$|^-|\.\.|@\{|[\s\0~^:?*[\\]/.test(ref);
}

/** The login in one of GitHub's private e-mail addresses. Any other address tells none. */
export function loginOfAddress(address: string): string | undefined {
  return /^(?:\d+\+)?([^@+]+)@users\.noreply\.github\.com$/i.exec(address)?.[1];
}

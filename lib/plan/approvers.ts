// What a list of approvers means, in a manual approval's params and in a protection alike.

export const MAX_APPROVERS = 50;

/** Names compare without case, and each counts once. */
export function sortedApprovers(names: string[]): string[] {
  return [...new Set(names.map((name) => name.trim().toLowerCase()))].sort();
}

/** Why so many approvals can never come from these approvers, if that is so. A team can be of any size. */
export function quorumProblem(names: string[], minApprovals: number): string | undefined {
  const approvers = sortedApprovers(names);
  if (approvers.length === 0 || minApprovals <= approvers.length) return undefined;
  if (approvers.some((name) => name.startsWith("@"))) return undefined;
  return `${minApprovals} approvals can never come from ${approvers.join(", ")} alone, because each counts once.`;
}

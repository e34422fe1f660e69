export const AUDIT_KINDS = [
  "deployment",
  "approval",
  "override",
  "rollback",
  "release",
  "protection",
  "secret",
  "access",
  "setting",
] as const;
export type AuditKind = (typeof AUDIT_KINDS)[number];

const BY_TYPE: [RegExp, AuditKind][] = [
  [/^approval_/, "approval"],
  [/_rolled_back$/, "rollback"],
  [/^(promotions_.*|stage_unblocked|stage_rolled_forward|blockers_bypassed)$/, "override"],
  [/^release_/, "release"],
  [/^(synthesis|run|stage|job)_/, "deployment"],
];

/** Version 0.1.0 stored no kind, so only the sentence says which setting was changed. */
const BY_SUMMARY: [RegExp, AuditKind][] = [
  [/^\w+ the secret /, "secret"],
  [/^\w+ the (user|token) /, "access"],
];

export function kindOf({
  kind,
  type,
  summary,
}: {
  kind?: AuditKind | undefined;
  type: string;
  summary: string;
}): AuditKind {
  const found =
    BY_TYPE.find(([pattern]) => pattern.test(type)) ?? BY_SUMMARY.find(([pattern]) => pattern.test(summary));
  return kind ?? found?.[1] ?? "setting";
}

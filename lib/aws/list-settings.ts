// How the lists among an installation's settings are written. The stack checks them, and so does `slipway scaffold`.

export interface TextForm {
  pattern: RegExp;
  /** Completes "must be". */
  expected: string;
}

export const REPOSITORY_FORM: TextForm = { pattern: /^[\w-]+\/([\w.-]+|\*)$/, expected: "owner/name or owner/*" };

export const BRANCH_FORM: TextForm = {
  pattern: /^(?!refs\/)[^\s~^:?[\\]+$/,
  expected: "a branch's name, in which * is a wildcard",
};

/** On the command line a list is one word with commas. */
export const splitList = (word: string): string[] => word.split(/[\s,]+/).filter(Boolean);

import type { VNode } from "preact";
import { here, navigate, useAddress } from "../core/router.js";

// A filter's value lives in the address, so that a filtered view can be linked to.

export function SearchFilter({ label }: { label: string }): VNode {
  const { q = "" } = useAddress().query;
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={q}
      onInput={(event) => navigate(here({ q: event.currentTarget.value }), { replace: true })}
    />
  );
}

export function matches(search: string | undefined, ...texts: string[]): boolean {
  const text = texts.join(" ").toLowerCase();
  return (search ?? "")
    .toLowerCase()
    .split(" ")
    .every((word) => text.includes(word));
}

interface SelectFilterProps {
  label: string;
  parameter: string;
  /** The label of the option that applies no filter. */
  all: string;
  values: string[];
  /** The parameters to clear when this filter changes. */
  clears?: string[];
}

export function SelectFilter({ label, parameter, all, values, clears = [] }: SelectFilterProps): VNode {
  const current = useAddress().query[parameter] ?? "";
  const cleared = Object.fromEntries(["after", ...clears].map((name) => [name, null]));
  return (
    <select
      aria-label={label}
      value={current}
      onChange={(event) => navigate(here({ ...cleared, [parameter]: event.currentTarget.value }))}
    >
      {[...new Set(["", ...values, current])].map((value) => (
        <option key={value} value={value}>
          {value || all}
        </option>
      ))}
    </select>
  );
}

/** A choice among a few views of one thing. The first is the default. */
export function Switch({
  label,
  parameter,
  choices,
}: {
  label: string;
  parameter: string;
  choices: [string, string][];
}): VNode {
  const given = useAddress().query[parameter];
  const chosen = Math.max(
    0,
    choices.findIndex(([value]) => value === given),
  );
  return (
    <nav class="switch" aria-label={label}>
      {choices.map(([value, name], index) => (
        <a
          key={value}
          href={here({ [parameter]: index === 0 ? null : value, after: null })}
          aria-current={index === chosen ? "true" : undefined}
        >
          {name}
        </a>
      ))}
    </nav>
  );
}

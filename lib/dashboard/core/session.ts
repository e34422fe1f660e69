import type { PageData } from "../../api/dashboard-files.js";

const TOKEN_KEY = "slipway-token";

export const page: PageData = JSON.parse(document.getElementById("page-data")?.textContent ?? "");

/** Moves the token of the URL that `slipway serve` printed out of the address bar and the history. */
export function takeTokenFromAddress(): void {
  const url = new URL(location.href);
  const token = url.searchParams.get("token");
  if (page.signIn !== "local" || token === null) return;
  localStorage.setItem(TOKEN_KEY, token);
  url.searchParams.delete("token");
  history.replaceState(null, "", url);
}

/** The headers for `slipway serve`'s token. An installation uses a cookie instead. */
export function credentials(): Record<string, string> {
  const token = localStorage.getItem(TOKEN_KEY);
  return token === null ? {} : { authorization: `Bearer ${encodeURIComponent(token)}` };
}

export function signInAddress(next: string): string {
  return `/auth/login?${new URLSearchParams({ next })}`;
}

/** Says whether the server has ended the session. */
export async function signOut(): Promise<boolean> {
  const response = await fetch("/auth/logout", { method: "POST" }).catch(() => undefined);
  if (response?.ok) location.assign("/signed-out");
  return response?.ok === true;
}

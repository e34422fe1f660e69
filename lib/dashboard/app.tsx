import type { ComponentChildren, VNode } from "preact";
import { useEffect, useErrorBoundary, useLayoutEffect, useState } from "preact/hooks";
import { asApiError, server } from "./core/api.js";
import { Me } from "./core/me.js";
import { useQuery } from "./core/query.js";
import { useAddress } from "./core/router.js";
import { page, signInAddress, signOut } from "./core/session.js";
import { Icon } from "./ui/icon.js";
import { Empty, Notice, Page, Tabs } from "./ui/layout.js";
import { Loaded } from "./ui/loaded.js";
import { Toasts, toast } from "./ui/toast.js";
import { SECTIONS, viewAt } from "./views.js";

const THEME_KEY = "slipway-theme";
const THEMES = ["system", "light", "dark"];

function ThemeButton(): VNode {
  const [theme, setTheme] = useState(localStorage.getItem(THEME_KEY) ?? "system");
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme;
    localStorage.setItem(THEME_KEY, theme);
  }, [theme]);
  const next = THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length] ?? "system";
  const label = `Theme: ${theme}. Change to ${next}`;
  return (
    <button type="button" class="button small" aria-label={label} title={label} onClick={() => setTheme(next)}>
      <Icon name="theme" />
    </button>
  );
}

async function leave(): Promise<void> {
  if (!(await signOut())) toast("Signing out failed, so you are still signed in. Try again.", "bad");
}

function Frame({ section, user, children }: { section?: string; user?: string; children: ComponentChildren }): VNode {
  const icon = document.querySelector<HTMLLinkElement>("link[rel=icon]")?.href;
  return (
    <>
      <header class="top">
        <a class="button skip" href="#content">
          Skip to the content
        </a>
        <div class="top-inner">
          <a class="brand" href="/">
            <img src={icon} alt="" width={24} height={24} /> Slipway
          </a>
          {section !== undefined && <Tabs label="Main" current={section} tabs={Object.entries(SECTIONS)} />}
          <div class="account">
            <span class="muted clip">{user}</span>
            <ThemeButton />
            {user && page.signIn === "oidc" && (
              <button type="button" class="button small" onClick={leave}>
                Sign out
              </button>
            )}
          </div>
        </div>
      </header>
      <main id="content" tabIndex={-1}>
        {children}
      </main>
      <Toasts />
    </>
  );
}

function SignedOut({ next }: { next: string }): VNode {
  const problem = /slipway-problem=([^;]+)/.exec(document.cookie)?.[1];
  return (
    <Frame>
      <Page title="Sign in" narrow>
        {problem && <Notice tone="bad">{decodeURIComponent(problem)}</Notice>}
        <div class="card">
          {page.signIn === "local" ? (
            <Empty title="This browser does not have the server's token">
              Open the address that <code>slipway serve</code> printed, with its <code>?token=</code> part.
            </Empty>
          ) : (
            <Empty title="You are signed out">
              <a class="button primary" href={signInAddress(next)}>
                Sign in
              </a>
            </Empty>
          )}
        </div>
      </Page>
    </Frame>
  );
}

/** An error boundary: the navigation stays usable when a view throws. */
function Guarded({ children }: { children: ComponentChildren }): VNode {
  const [error] = useErrorBoundary(console.error);
  if (!error) return <>{children}</>;
  const reload = (
    <button type="button" class="button small" onClick={() => location.reload()}>
      Reload
    </button>
  );
  return (
    <Page title="This page cannot be shown">
      <Notice tone="bad" alert actions={reload}>
        {asApiError(error).message}
      </Notice>
    </Page>
  );
}

function SignedIn({ path }: { path: string }): VNode {
  const me = useQuery("me", {});
  const [isSignedOut, setSignedOut] = useState(false);
  useLayoutEffect(() => server.addEventListener("signed-out", () => setSignedOut(true), { once: true }), []);
  const next = location.pathname + location.search;
  const goesToProvider = isSignedOut && page.signIn === "oidc" && me.data === undefined;
  useEffect(() => {
    if (goesToProvider) location.replace(signInAddress(next));
  }, [goesToProvider]);
  if (isSignedOut) return <SignedOut next={next} />;

  const { section, view } = viewAt(path);
  return (
    <Frame section={section} user={me.data?.actor.name}>
      <Loaded query={me.data ? { data: me.data } : me} page>
        {(caller) => (
          <Me.Provider value={caller}>
            <Guarded key={path}>{view}</Guarded>
          </Me.Provider>
        )}
      </Loaded>
    </Frame>
  );
}

export function App(): VNode {
  const { path } = useAddress();
  return path === "/signed-out" ? <SignedOut next="/" /> : <SignedIn path={path} />;
}

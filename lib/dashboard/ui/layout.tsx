import type { ComponentChildren, VNode } from "preact";
import type { Place } from "../../control/model/rights.js";
import { PagePlace } from "../core/me.js";
import { useTitle } from "../core/router.js";
import { Icon, type IconName } from "./icon.js";
import type { Tone } from "./status.js";

interface PageProps {
  title: string;
  /** The breadcrumbs, each a label and an address. */
  trail?: [string, string][];
  badge?: ComponentChildren;
  about?: ComponentChildren;
  actions?: ComponentChildren;
  narrow?: boolean;
  /** The pipeline or blueprint that the page's controls act on. */
  place?: Place;
  children?: ComponentChildren;
}

export function Page({ title, trail, badge, about, actions, narrow, place, children }: PageProps): VNode {
  useTitle(title);
  return (
    <PagePlace.Provider value={place}>
      <div class={narrow ? "page narrow" : "page"}>
        <div class="page-head">
          <div class="page-title">
            {trail && (
              <nav class="trail" aria-label="Breadcrumb">
                {trail.map(([label, to]) => (
                  <a key={to} href={to}>
                    {label}
                  </a>
                ))}
              </nav>
            )}
            <div class="row">
              <h1>{title}</h1>
              {badge}
            </div>
            {about && <div class="about">{about}</div>}
          </div>
          {actions && <div class="row">{actions}</div>}
        </div>
        {children}
      </div>
    </PagePlace.Provider>
  );
}

interface CardProps {
  title: string;
  hint?: ComponentChildren;
  actions?: ComponentChildren;
  /** For content that brings its own padding, such as a table. */
  flush?: boolean;
  tone?: Tone;
  children: ComponentChildren;
}

export function Card({ title, hint, actions, flush, tone, children }: CardProps): VNode {
  return (
    <section class={tone ? `card toned ${tone}` : "card"} aria-label={title}>
      <header class="card-head">
        <div>
          <h2>{title}</h2>
          {hint && <p class="muted">{hint}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {flush ? children : <div class="card-body">{children}</div>}
    </section>
  );
}

const NOTICE_ICONS: Record<Tone, IconName> = {
  good: "check",
  bad: "cross",
  busy: "info",
  wait: "pause",
  quiet: "info",
};

interface NoticeProps {
  tone: Tone;
  actions?: ComponentChildren;
  /** For news that a screen reader should announce. */
  alert?: boolean;
  children: ComponentChildren;
}

export function Notice({ tone, actions, alert, children }: NoticeProps): VNode {
  return (
    <div class={`notice ${tone}`} role={alert ? "alert" : undefined}>
      <Icon name={NOTICE_ICONS[tone]} />
      <div class="notice-text">{children}</div>
      {actions && <div class="row">{actions}</div>}
    </div>
  );
}

/** Renders a server message, with the text in backticks as code. */
export function Prose({ text }: { text: string }): VNode {
  return (
    <>{text.split(/`([^`]+)`/).map((part, index) => (index % 2 === 1 ? <code key={index}>{part}</code> : part))}</>
  );
}

export function Empty({ title, children }: { title: ComponentChildren; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <Icon name="box" />
      <strong>{title}</strong>
      {children && <div class="muted">{children}</div>}
    </div>
  );
}

/** Links between views of one thing. */
export function Tabs({ label, current, tabs }: { label: string; current: string; tabs: [string, string][] }): VNode {
  return (
    <nav class="tabs" aria-label={label}>
      {tabs.map(([name, to]) => (
        <a key={name} href={to} aria-current={name === current ? "page" : undefined}>
          {name}
        </a>
      ))}
    </nav>
  );
}

/** Names and values. A pair with no value is left out. */
export function Facts({ facts, inline }: { facts: [string, ComponentChildren][]; inline?: boolean }): VNode {
  return (
    <dl class={inline ? "facts-inline" : "facts"}>
      {facts
        .filter(([, value]) => value !== null && value !== undefined && value !== false)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Values({ values }: { values: Record<string, unknown> }): VNode {
  const text = (value: unknown) => (typeof value === "string" ? value : JSON.stringify(value, null, 2));
  return <Facts facts={Object.entries(values).map(([name, value]) => [name, <pre key={name}>{text(value)}</pre>])} />;
}

export function Tags({ tags }: { tags: string[] }): VNode | null {
  if (tags.length === 0) return null;
  return (
    <span class="row tags">
      {tags.map((tag) => (
        <span key={tag} class="tag">
          {tag}
        </span>
      ))}
    </span>
  );
}

export function Warnings({ warnings = [] }: { warnings?: string[] }): VNode {
  return (
    <>
      {warnings.map((warning) => (
        <Notice key={warning} tone="wait">
          <Prose text={warning} />
        </Notice>
      ))}
    </>
  );
}
